"""The tensors of safetensors files, read one at a time so that a large model need not fit in memory."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

import ml_dtypes  # noqa: F401  # teaches NumPy bfloat16
import numpy as np
from safetensors import safe_open


class Tensors(Mapping[str, np.ndarray]):
    """``advance`` is called with each tensor's bytes, the first time that it is read."""

    def __init__(self, paths: Sequence[Path], advance: Callable[[int], object] = int) -> None:
        self._paths: dict[str, Path] = {}
        for path in paths:
            with safe_open(path, "numpy") as file:
                self._paths |= dict.fromkeys(file.keys(), path)
        self._advance, self._unread = advance, set(self._paths)

    def __getitem__(self, name: str) -> np.ndarray:
        with safe_open(self._paths[name], "numpy") as file:
            tensor = file.get_tensor(name)
        if name in self._unread:
            self._unread.remove(name)
            self._advance(tensor.nbytes)
        return tensor

    def __iter__(self) -> Iterator[str]:
        return iter(self._paths)

    def __len__(self) -> int:
        return len(self._paths)
