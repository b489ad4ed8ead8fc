import pytest
import torch
from lightning import Trainer
from torch.utils.data import DataLoader, TensorDataset

from irs_torch import ADMMAPG, Channels, LossySurface, RicianScenario, TappedScenario
from irs_torch.training import Batch, UnfoldingModule

pytestmark = [
    pytest.mark.filterwarnings("ignore:.*does not have many workers"),
    pytest.mark.filterwarnings("ignore:.*have no `val_dataloader`"),
    pytest.mark.filterwarnings("ignore:.*LeafSpec"),
]

LINKS = RicianScenario(3, 2, 6).sample(8, seed=0)
SAMPLES = [LINKS.select(i) for i in range(8)]
POWER = torch.full((8,), 3.0)


def new_solver():
    return ADMMAPG(2, tau=0.05, learn=("tau",), backend="torch")


def fit(loader, validation=None, precision="32-true", solver=None, **options):
    trainer = Trainer(
        max_steps=1, accelerator="cpu", precision=precision, logger=False,
        enable_checkpointing=False, enable_progress_bar=False, enable_model_summary=False,
    )  # fmt: skip
    trainer.fit(UnfoldingModule(solver or new_solver(), **options), loader, validation)
    return trainer.callback_metrics


@pytest.mark.parametrize(
    ("dataset", "options", "power", "streams"),
    [
        (SAMPLES, {}, 10.0, None),
        (TensorDataset(*LINKS), {"power": 3.0, "streams": 1}, 3.0, 1),
        (TensorDataset(*LINKS, POWER), {"power": 99.0}, 3.0, None),
        ([(each, 3.0) for each in SAMPLES], {}, 3.0, None),
        ([(tuple(each), 3.0) for each in SAMPLES], {}, 3.0, None),
        ([each._asdict() | {"power": 6, "noise": 2} for each in SAMPLES], {}, 3.0, None),
        ([{"channels": each, "streams": 1} for each in SAMPLES], {}, 10.0, 1),
    ],
)
def test_each_form_of_batch_trains_at_its_power(dataset, options, power, streams):
    solver = new_solver()
    expected = solver(LINKS, power, streams=streams).se.mean().item()
    metrics = fit(DataLoader(dataset, batch_size=8), solver=solver, **options)
    assert metrics["training/se"].item() == pytest.approx(expected, rel=1e-6)
    assert not torch.equal(solver.schedule.log_tau, new_solver().schedule.log_tau)


def test_validation_weighs_every_channel_alike():
    solver, batches = new_solver(), DataLoader([Batch(LINKS, POWER)], batch_size=None)
    metrics = fit(batches, DataLoader(SAMPLES, batch_size=5), solver=solver, power=2.0)
    expected = solver(LINKS, 2.0).se.mean().item()
    assert metrics["validation/se"].item() == pytest.approx(expected, rel=1e-6)


def test_double_precision_reaches_the_channels():
    solver, seen = new_solver(), []
    solver.register_forward_hook(lambda _, given, solution: seen.append(solution.theta.dtype))
    fit(DataLoader(SAMPLES), precision="64-true", solver=solver)
    assert seen == [torch.complex128]


@pytest.mark.parametrize(
    ("batch", "cause"),
    [
        (LINKS.direct, "a batch must be Channels.*got Tensor"),
        (LINKS[:2], "a batch must be Channels.*got Tensor"),
        ((*LINKS, POWER, POWER), "got 5 items"),
        (Channels(*LINKS[::-1]), "must have shape"),
        ({"direct": LINKS.direct}, "to_irs is missing"),
        ({"channels": LINKS, "snr_db": 3}, "unknown key 'snr_db'"),
        ({"channels": LINKS, "noise": 1e-9}, "the power too"),
        ({"channels": LINKS, "streams": torch.tensor([1, 2] * 4)}, "the same throughout"),
        ((LINKS, POWER[:, None]), "one for each channel"),
        ((LINKS, -POWER), "linear, not dB"),
    ],
)
def test_a_wrong_batch_is_refused(batch, cause):
    with pytest.raises(ValueError, match=cause):
        fit(DataLoader([batch], batch_size=None))


def test_a_loader_of_wideband_channels_trains_one_theta_on_its_surface():
    channels, solver = TappedScenario(3, 2, 6, subcarriers=4).sample(8, seed=0), new_solver()
    expected = solver(channels, 10.0, surface=LossySurface()).se.mean().item()
    loader = DataLoader([channels.select(i) for i in range(8)], batch_size=8)
    metrics = fit(loader, solver=solver, surface="lossy")
    assert metrics["training/se"].item() == pytest.approx(expected, rel=1e-6)


def test_a_forward_of_ones_own_need_not_take_a_surface():
    class Own(ADMMAPG):
        def forward(self, channels, power, streams=None):
            return super().forward(channels, power, streams=streams)

    solver = Own(2, tau=0.05, learn=("tau",), backend="torch")
    assert fit(DataLoader(SAMPLES, batch_size=8), solver=solver)["training/se"] > 0
