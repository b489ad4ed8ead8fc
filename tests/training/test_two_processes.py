"""Distributed training, on the loopback interface."""

import json
import os
import subprocess
import sys
from pathlib import Path

from lightning import Callback

from irs_torch import ADMMAPG
from irs_torch.training import ChannelDataModule, UnfoldingModule

MODES = ("unrolled", "smoothed")


class RankRecorder(Callback):
    def __init__(self, folder):
        self.folder, self.seen = folder, []

    def on_train_batch_start(self, trainer, module, batch, index):
        self.seen.append(batch.channels.direct[0, 0, 0].real.item())

    def on_train_end(self, trainer, module):
        record = [self.seen, module.solver.schedule.log_tau.tolist()]
        name = f"{module.solver.gradient}-{trainer.global_rank}.json"
        Path(self.folder, name).write_text(json.dumps(record))


def test_two_processes_draw_distinct_channels_and_end_with_equal_weights(tmp_path):
    loopback = {"MASTER_ADDR": "127.0.0.1"} | (
        {"GLOO_SOCKET_IFNAME": "lo"} if sys.platform == "linux" else {}
    )
    subprocess.run(
        [sys.executable, __file__, str(tmp_path)],
        check=True, timeout=200, cwd=tmp_path, env=os.environ | loopback,
    )  # fmt: skip
    for mode in MODES:
        first, second = (json.loads((tmp_path / f"{mode}-{n}.json").read_text()) for n in range(2))
        assert len({*first[0], *second[0]}) == 8
        assert first[1] == second[1] != [0.0]


if __name__ == "__main__":  # Each of the two processes runs this.
    from lightning import Trainer

    for mode in MODES:
        # With one layer, dual_step has no effect on the loss.
        solver = ADMMAPG(1, tau=1.0, learn=("tau", "dual_step"), backend="torch")
        Trainer(
            accelerator="cpu", devices=2, strategy="ddp", max_steps=4, logger=False,
            enable_checkpointing=False, enable_progress_bar=False,
            callbacks=RankRecorder(sys.argv[1]),
        ).fit(
            UnfoldingModule(solver, gradient=mode),
            ChannelDataModule(batch_size=4, steps_per_epoch=2, validation_samples=4),
        )  # fmt: skip
