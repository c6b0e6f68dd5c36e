"""A disk cache of large decoding graphs. One is built once on a machine, and its workers map the same copy."""

import hashlib
import shutil
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from soundalike.caches import CappedFolder
from soundalike.hmm.decode.graph import LexicalGraph
from soundalike.hmm.decode.lookahead import LookAhead

Tables = tuple[LexicalGraph, LookAhead]
_VERSION = 1  # rises when a graph is built or laid out differently
_ALIGNED = 64  # bytes to which each array is aligned
_DIGEST = 32  # bytes of the SHA-256 that ends the file


def cached_tables(family: str, name: str, build: Callable[[], Tables]) -> Tables:
    """``family`` and ``name`` must identify all inputs of ``build``. Kernels check no bounds, so a copy is verified."""
    cache, path = CappedFolder("graphs"), f"{family}/{_VERSION}-{name}"
    if found := _mapped(cache.find(path)):
        return found
    tables = build()
    arrays = [np.asarray(value) for table in tables for value in table]
    cache.put(path, sum(array.nbytes for array in arrays), lambda file: _write(file, arrays))
    return _mapped(cache.find(path)) or tables


def remove_family(family: str) -> None:
    shutil.rmtree(CappedFolder("graphs").folder / family, ignore_errors=True)


def _write(file: BinaryIO, arrays: list[np.ndarray]) -> None:
    for array in arrays:
        np.save(file, array.copy(order="C"))
        file.write(bytes(-file.tell() % _ALIGNED))
    file.flush()
    file.write(hashlib.sha256(np.memmap(file.name, mode="r").data).digest())


def _mapped(path: Path | None) -> Tables | None:
    """The tables as views of the file; None if it is missing or damaged."""
    with suppress(OSError, ValueError, TypeError), open(path or "", "rb") as file:
        data, values = np.memmap(file, mode="r").view(np.ndarray), list[Any]()
        if hashlib.sha256(data[:-_DIGEST].data).digest() != data[-_DIGEST:].tobytes():
            return None
        file.seek(0)
        while file.tell() < len(data) - _DIGEST:
            np.lib.format.read_magic(file)
            shape, _, dtype = np.lib.format.read_array_header_1_0(file)
            array = np.frombuffer(data, dtype, int(np.prod(shape)), file.tell()).reshape(shape)
            values.append(array if shape else array.item())
            file.seek(array.nbytes + -array.nbytes % _ALIGNED, 1)
        fields = len(LexicalGraph._fields)
        return LexicalGraph(*values[:fields]), LookAhead(*values[fields:])
    return None
