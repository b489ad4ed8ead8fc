import numpy as np
import pytest
import torch

from irs_torch.cli import generate
from irs_torch.numerics import memory


@pytest.mark.parametrize("name", ["RLIMIT_AS", "RLIMIT_DATA"])
def test_a_ulimit_is_refused_before_allocating(cli, monkeypatch, name):
    resource = pytest.importorskip("resource")
    limits = {getattr(resource, name): (2**20, 2**20)}
    unlimited = (resource.RLIM_INFINITY,) * 2
    monkeypatch.setattr(resource, "getrlimit", lambda kind: limits.get(kind, unlimited))
    assert "GiB of memory" in cli("generate --samples 100", status=2).err


@pytest.mark.parametrize(
    ("line", "file"),
    [("0::/job/step", "{}/memory.max"), ("4:memory:/job/step", "memory/{}/memory.limit_in_bytes")],
)
def test_the_limit_of_an_enclosing_control_group_counts(tmp_path, line, file):
    (tmp_path / "cgroup").write_text(f"5:cpu:/other\n{line}\n")
    for group, limit in {"job": "4096\n", "job/step": "max\n", "other": "1\n"}.items():
        path = tmp_path / file.format(group)
        path.parent.mkdir(parents=True)
        path.write_text(limit)
    assert memory.cgroup_limits(tmp_path / "cgroup", tmp_path) == (4096,)
    assert memory.cgroup_limits(tmp_path / "missing", tmp_path) == ()


@pytest.mark.parametrize("allocate", [torch.empty, np.empty, bytearray])
def test_a_failed_allocation_gets_one_line(cli, monkeypatch, allocate):
    monkeypatch.setattr(generate, "load_scenario", lambda _: allocate(2**58))
    (line,) = cli("generate", status=2).err.splitlines()
    assert "out of memory" in line


def test_another_failure_is_not_taken_for_one(cli, monkeypatch):
    monkeypatch.setattr(generate, "load_scenario", lambda _: torch.empty(-1))
    with pytest.raises(RuntimeError, match="negative"):
        cli("generate")
