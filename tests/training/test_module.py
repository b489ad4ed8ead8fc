"""The batches and the gradients of training, without a run."""

import torch
from torch.autograd.graph import saved_tensors_hooks

from irs_torch import ADMMAPG
from irs_torch.training import ChannelDataModule, ScenarioMix, UnfoldingModule
from irs_torch.training.rates import layer_rates


def test_steps_ranks_seeds_and_validation_never_share_a_channel():
    batches = []
    for seed in (0, 2**32):
        data = ChannelDataModule(ScenarioMix(), batch_size=4, validation_samples=8, seed=seed)
        batches += data.validation
        batches += [data.training_batch(step, rank) for step in range(3) for rank in range(2)]
    samples = [link.numpy().tobytes() for batch in batches for link in batch.channels.to_irs]
    assert len(set(samples)) == len(samples) == 64


def test_gradient_checkpointing_keeps_less_and_changes_no_gradient():
    batch = ChannelDataModule(batch_size=4, validation_samples=1).training_batch(0)

    def gradient_and_bytes(recompute):
        solver, kept = ADMMAPG(8, tau=0.05, learn=("tau",)), []
        UnfoldingModule(solver, recompute=recompute)
        with saved_tensors_hooks(lambda t: kept.append(t.nbytes) or t.detach(), lambda t: t):
            rates = layer_rates(solver, batch)
        rates.sum().backward()
        return solver.schedule.log_tau.grad, sum(kept)

    (plain, all_bytes), (recomputed, fewer_bytes) = map(gradient_and_bytes, (False, True))
    torch.testing.assert_close(plain, recomputed)
    assert fewer_bytes < all_bytes / 3


def test_sample_clip_keeps_one_sample_from_ruling_the_gradient():
    batch = ChannelDataModule(batch_size=5, validation_samples=1).training_batch(0)
    sizes = []
    for sample_clip in (None, 3):
        solver = ADMMAPG(3, tau=0.05, learn=("tau",))
        UnfoldingModule(solver, sample_clip=sample_clip)
        (layer_rates(solver, batch)[:, -1] @ torch.tensor([1, 1, 1, 1, 1e6])).backward()
        sizes.append(solver.schedule.log_tau.grad.norm())
    assert 0 < sizes[1] < sizes[0] / 1e4
