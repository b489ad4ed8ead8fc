"""What PyTorch is asked to do inside a ``with`` block."""

import torch
from torch.utils._python_dispatch import TorchDispatchMode


class LargestStorage(TorchDispatchMode):
    size = 0

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        result = function(*args, **(kwargs or {}))
        if isinstance(result, torch.Tensor):
            self.size = max(self.size, result.untyped_storage().nbytes())
        return result


class LargestDecomposition(TorchDispatchMode):
    size = count = 0

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        if "eigh" in str(function):
            self.size = max(self.size, args[0].shape[-1])
            self.count = max(self.count, args[0].shape[:-2].numel())
        return function(*args, **(kwargs or {}))
