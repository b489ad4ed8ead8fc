"""Retrain the shipped checkpoints from configs/train and replace those in checkpoints/.

Usage: python train/rebuild_checkpoints.py [NAME ...]
"""

import subprocess
import sys
import tempfile
from pathlib import Path

from irs_torch.io.atomic import atomic_write
from irs_torch.io.checkpoints.files import shipped_checkpoints

CHECKPOINTS = Path(__file__).resolve().parents[1] / "checkpoints"
# Training on its mix does not beat this schedule's start, so the start is what is shipped.
UNTRAINED = ("multi-user-k20",)


def rebuild(name: str) -> None:
    with tempfile.TemporaryDirectory() as run:
        command = [sys.executable, "-m", "irs_torch", "train", name, "--out", run]
        if name in UNTRAINED:
            command += ["--trainer.max_steps", "0"]
        subprocess.run(command, check=True)
        with atomic_write(CHECKPOINTS / f"{name}.safetensors", overwrite=True) as temporary:
            temporary.write_bytes(Path(run, "solver.safetensors").read_bytes())


if __name__ == "__main__":
    # They are sorted, so k10 comes before the k20 that starts from it.
    for name in sys.argv[1:] or shipped_checkpoints():
        rebuild(name)
