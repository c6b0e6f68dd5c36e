"""A store's files. None ever changes, and nothing in one is used before it has been verified."""

import hashlib
import json
import os
from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from soundalike.caches import CappedFolder
from soundalike.errors import InputError, StoreError
from soundalike.files import locations

Data = bytes | memoryview
_MAPPED_FROM = 1 << 16  # bytes


class File(NamedTuple):
    path: str  # relative to the store
    size: int
    sha256: str


def describe_file(path: str, data: Data) -> File:
    return File(path, len(data), hashlib.sha256(data).hexdigest())


def write_file(store: str, path: str, data: Data) -> None:
    try:
        locations.write_atomically(locations.join(store, path), data)
    except InputError as error:
        raise StoreError(str(error)) from error


def part_file(data: Data, folder: str = "parts") -> File:
    """A fitted part is named by its content, so equal parts are one file and a retry is harmless."""
    file = describe_file("", data)
    return file._replace(path=f"{folder}/{file.sha256[:24]}")


def write_part(store: str, data: Data, folder: str = "parts") -> File:
    write_file(store, (file := part_file(data, folder)).path, data)
    return file


def read_file(store: str, file: File, *, use_cache: bool = True) -> Data:
    """Local files are mapped into memory. Remote ones are kept in this machine's cache."""
    remote, cache = locations.is_url(store) and use_cache, CappedFolder("stores")
    if remote and (copy := cache.find(file.sha256)):
        with suppress(StoreError):  # the store's own file may be whole
            return verified(_load(str(copy)), store, file)
    data = verified(_load(locations.join(store, file.path)), store, file)
    if remote:
        cache.put(file.sha256, file.size, lambda output: output.write(data))
    return data


def map_file(store: str, file: File) -> tuple[Data, str]:
    """With only its size verified, and the path on this machine, if it has one."""
    if not locations.is_url(store):
        return _sized(_load(path := locations.join(store, file.path)), store, file), path
    cache = CappedFolder("stores")
    fetched = None if cache.find(file.sha256) else read_file(store, file)
    with suppress(StoreError):
        if copy := cache.find(file.sha256):
            return _sized(_load(str(copy)), store, file), str(copy)
    return fetched or read_file(store, file), ""


def drop_cached(file: File) -> None:
    if copy := CappedFolder("stores").find(file.sha256):
        copy.unlink(missing_ok=True)


def _load(location: str) -> Data:
    """Arrow's maps, unlike Python's, keep no file open."""
    try:
        with locations.open_binary(location) as source, locations.naming_failures(location):
            if locations.is_url(location) or os.fstat(source.fileno()).st_size < _MAPPED_FROM:
                return source.read()
            with pa.memory_map(os.fsencode(location)) as mapped:
                return memoryview(mapped.read_buffer())
    except InputError as error:
        raise StoreError(f"the store cannot be read: {error}") from error


def _sized(data: Data, store: str, file: File) -> Data:
    if len(data) != file.size:
        raise StoreError(
            f"the store is damaged: {locations.join(store, file.path)} has {len(data)} bytes, not {file.size}"
        )
    return data


def verified(data: Data, store: str, file: File) -> Data:
    if hashlib.sha256(_sized(data, store, file)).hexdigest() != file.sha256:
        raise StoreError(
            f"the store is damaged: {locations.join(store, file.path)} does not match its checksum"
        )
    return data


def table_bytes(table: pa.Table) -> bytes:
    sink = pa.BufferOutputStream()
    with pa.ipc.new_file(sink, table.schema) as writer:
        writer.write_table(table)
    return sink.getvalue().to_pybytes()


def table_from(data: Data) -> pa.Table:
    return pa.ipc.open_file(pa.py_buffer(data)).read_all()


def arrays_bytes(arrays: Mapping[str, np.ndarray]) -> bytes:
    """An Arrow file of one row: a list for each array, and the shapes in the schema's metadata."""
    columns = {}
    for name, array in arrays.items():
        flat = np.ascontiguousarray(array).ravel()
        values = pa.Array.from_buffers(pa.from_numpy_dtype(flat.dtype), len(flat), [None, pa.py_buffer(flat)])
        offsets = pa.Array.from_buffers(pa.int64(), 2, [None, pa.py_buffer(np.array([0, len(flat)]))])
        columns[name] = pa.LargeListArray.from_arrays(offsets, values)
    layout = {name: [array.dtype.str, array.shape] for name, array in arrays.items()}
    return table_bytes(pa.table(columns, metadata={"arrays": json.dumps(layout)}))


def arrays_from(data: Data) -> dict[str, np.ndarray]:
    """Read-only views of ``data``."""
    table, arrays = table_from(data), {}
    for name, (dtype, shape) in json.loads(table.schema.metadata[b"arrays"]).items():
        values = table[name].chunk(0).values
        arrays[name] = np.frombuffer(values.buffers()[1] or b"", dtype, len(values)).reshape(shape)
    return arrays
