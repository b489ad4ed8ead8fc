"""The kernel's Jacobi rotations on their own, for the tensor path's many small matrices."""

import numpy as np
import torch
from torch import Tensor

from irs_torch.solvers.fused.cache import cached_kernel
from irs_torch.solvers.fused.matrices import decompose, set_identity
from irs_torch.solvers.fused.simd import LANES, Array, aligned_zeros

_ACCURACY = float(np.finfo(np.float64).eps) / 16


def decompose_all(
    matrices: Array, values: Array, vectors: Array, work: Array, found: Array
) -> None:
    """As ``eigh``: from the lower triangles, and smallest first."""
    count, size = values.shape
    matrix, basis = work[0], work[1]
    for first in range(0, count, LANES):
        lanes = min(LANES, count - first)
        for lane in range(lanes):
            for i in range(size):
                for j in range(i + 1):
                    entry = matrices[first + lane, i, j]
                    matrix[i, j, 0, lane], matrix[i, j, 1, lane] = entry.real, entry.imag
                    matrix[j, i, 0, lane], matrix[j, i, 1, lane] = entry.real, -entry.imag
        set_identity(basis)
        decompose(matrix, found, basis, _ACCURACY)
        for lane in range(lanes):
            for j in range(size):
                values[first + lane, size - 1 - j] = found[j, lane]
                for i in range(size):
                    entry = complex(basis[i, j, 0, lane], basis[i, j, 1, lane])
                    vectors[first + lane, i, size - 1 - j] = entry


_decompose_all = cached_kernel(decompose_all, (), "the eigensolver for large batches, once")


def jacobi(matrices: Tensor) -> tuple[Tensor, Tensor]:
    """``torch.linalg.eigh`` for complex128 matrices on the CPU."""
    size = matrices.shape[-1]
    flat = np.ascontiguousarray(matrices.numpy(force=True)).reshape(-1, size, size)
    values, vectors = np.empty(flat.shape[:-1]), np.empty_like(flat)
    buffers = aligned_zeros([(2, size, size, 2, LANES), (size, LANES)], values.dtype)
    _decompose_all(flat, values, vectors, *buffers)
    if not np.isfinite(values.sum()):
        raise torch.linalg.LinAlgError("the matrices to decompose are not finite")
    return torch.from_numpy(values).view(matrices.shape[:-1]), torch.from_numpy(vectors).view(
        matrices.shape
    )
