"""Training inside a scheduler's job. Only variables are set here, and no process is started."""

import os
import shlex
from pathlib import Path

import pytest
import torch
from lightning import Trainer
from lightning.pytorch.utilities import rank_zero_only

import irs_torch as irs
from irs_torch.cli import main
from irs_torch.training import train_patterns
from irs_torch.training.processes import job_trainer

pytestmark = pytest.mark.usefixtures("in_an_empty_folder", "short_ending")
TRAIN = shlex.split(
    "train --scenario small --iterations 1 --trainer.max_steps 2 --data.steps_per_epoch 2 "
    "--data.validation_samples 4 --data.batch_size 4 --out run"
)
SLURM = {"SLURM_NTASKS": "4", "SLURM_JOB_NAME": "job"}
TASK = {"SLURM_PROCID": "1", "SLURM_LOCALID": "1", "SLURM_NODEID": "0"}
SRUN = SLURM | TASK | {"SLURM_NTASKS_PER_NODE": "4"}
LSF = {
    "LSB_JOBID": "7",
    "LSB_DJOB_RANKFILE": "absent",
    "JSM_NAMESPACE_LOCAL_RANK": "0",
    "JSM_NAMESPACE_SIZE": "4",
}
TORCHRUN = {"TORCHELASTIC_RUN_ID": "a", "WORLD_SIZE": "4", "RANK": "1", "LOCAL_RANK": "1"}


@pytest.fixture
def inside(monkeypatch):
    def enter(job):
        monkeypatch.setattr(os, "environ", os.environ | job)
        # Lightning reads the rank when it is imported.
        rank = job.get("RANK", job.get("SLURM_PROCID", 0))
        monkeypatch.setattr(rank_zero_only, "rank", int(rank))

    return enter


@pytest.mark.parametrize("job", [SLURM, SRUN, LSF, TORCHRUN], ids=["slurm", "srun", "lsf", "torch"])
def test_one_process_trains_and_owns_its_folder_in_any_job(job, inside, capsys):
    Path("hpc_ckpt_1.ckpt").write_text("another project's, from which Lightning would resume")
    inside(job)
    assert main(TRAIN) == 0
    for name in ("config.yaml", "best.ckpt", "solver.safetensors", "tensorboard/hparams.yaml"):
        assert Path("run", name).is_file()
    assert main(TRAIN) == 2
    assert "in use already" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("job", "cause"),
    [
        (SLURM, "--ntasks-per-node"),
        (SRUN, "has 4 tasks, but devices × num_nodes is 2"),
        (TORCHRUN, "has 4 tasks"),
        (SRUN | {"SLURM_NTASKS": "2", "SLURM_NTASKS_PER_NODE": "1"}, "does not match"),
        ({"SLURM_NTASKS": "2", "SLURM_NTASKS_PER_NODE": "2"}, "ID is not set"),
        (LSF, "absent"),
    ],
)
def test_processes_that_do_not_fit_the_job_are_refused_in_a_line(job, cause, inside, capsys):
    inside(job)
    assert main([*TRAIN, "--trainer.devices", "2"]) == 2
    assert cause in capsys.readouterr().err.splitlines()[-1]
    assert not Path("run").exists()


@pytest.mark.parametrize(("tasks", "by_the_job"), [(1, False), (4, True)])
def test_who_starts_the_processes(tasks, by_the_job, inside):
    inside(SRUN | {"SLURM_NTASKS": str(tasks), "SLURM_NTASKS_PER_NODE": str(tasks)})
    trainer = job_trainer(lambda where: Trainer(accelerator="cpu", devices=4, plugins=where))
    assert trainer.world_size == 4
    assert trainer.strategy.cluster_environment.creates_processes_externally == by_the_job


def test_patterns_train_as_they_do_outside_a_job(inside):
    channels, start = irs.RicianScenario(2, 1, 2).sample(10, seed=0), irs.random_patterns(3, 2)
    arguments = irs.make_estimator("ls"), channels, start, 0.1, 10.0
    outside = train_patterns(*arguments, steps=2, batch_size=4)
    Path("hpc_ckpt_1.ckpt").write_text("another project's")
    inside(SLURM)
    assert torch.equal(train_patterns(*arguments, steps=2, batch_size=4), outside)
