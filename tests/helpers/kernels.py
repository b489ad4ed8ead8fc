"""Run with a scenario's name, it fills the cache with the kernel for that kind of channels."""

import os
import sys
from importlib.util import find_spec

import torch

from irs_torch import load_scenario, make_solver

dtypes = [torch.complex64, torch.complex128]
if "other width" in sys.argv and find_spec("numba"):
    from irs_torch.solvers.fused.cache import vector_bytes

    os.environ["IRS_TORCH_VECTOR_BYTES"], dtypes = str(96 - vector_bytes()), dtypes[:1]
solver = make_solver("unfolded").requires_grad_(False)
for dtype in dtypes:
    solver(load_scenario(sys.argv[1]).sample(1, seed=0, dtype=dtype), 1.0)
if "other width" not in sys.argv and find_spec("numba"):
    make_solver("lbfgs", bits=1, backend="fused")(load_scenario(sys.argv[1]).sample(1, seed=0), 1.0)
