"""Who starts a run's processes: Lightning, or the scheduler of the job that the run is in."""

from collections.abc import Callable

from lightning import Trainer
from lightning.pytorch.plugins.environments import (
    ClusterEnvironment,
    LightningEnvironment,
    LSFEnvironment,
    MPIEnvironment,
    SLURMEnvironment,
    TorchElasticEnvironment,
)
from lightning.pytorch.strategies import ParallelStrategy

# In Lightning's own order, since torchrun may be used inside a SLURM job.
_LAUNCHERS: dict[str, type[ClusterEnvironment]] = {
    "torchrun": TorchElasticEnvironment,
    "SLURM": SLURMEnvironment,
    "LSF": LSFEnvironment,
    "MPI": MPIEnvironment,
}


def job_trainer(build: Callable[[ClusterEnvironment], Trainer]) -> Trainer:
    """Build the trainer. Only a run of several processes takes notice of a job around it."""
    own = LightningEnvironment()
    trainer = build(own)
    if not isinstance(trainer.strategy, ParallelStrategy):
        own.set_global_rank(0)  # whichever task of a job this is, it keeps its own logs
        return trainer
    name = next((name for name, kind in _LAUNCHERS.items() if kind.detect()), None)
    if name is None:
        return trainer
    devices, nodes = trainer.num_devices, trainer.num_nodes
    try:
        job = _LAUNCHERS[name]()
        if job.world_size() == nodes == 1 and name != "torchrun":
            return trainer  # a job of one task, which may start processes of its own
        if job.world_size() != devices * nodes:
            raise ValueError(
                f"it has {job.world_size()} tasks, but devices × num_nodes is {devices * nodes}; "
                "start one task for each device"
            )
        job.validate_settings(devices, nodes)
        return build(job)
    except (KeyError, OSError, RuntimeError, ValueError) as error:
        cause = f"{error.args[0]} is not set" if isinstance(error, KeyError) else error
        raise ValueError(
            f"cannot train with several processes in this {name} job: {cause}"
        ) from None
