"""Files that lie inside a Parquet table, as Hugging Face keeps audio.

``parquet://TABLE/COLUMN/ROW/NAME`` is the location of one. ``TABLE`` is the table's own location, rows count
from 0, and ``NAME`` only labels the file.
"""

import io
import re
from functools import lru_cache
from typing import Any, BinaryIO
from urllib.parse import quote, unquote

import fsspec

from soundalike.errors import InputError

PROTOCOL = "parquet"
_CELL = re.compile(rf"{PROTOCOL}://(.+)/([^/]+)/(\d{{1,18}})/[^/]+", re.DOTALL)


def cell_location(table: str, column: str, row: int, name: str) -> str:
    return f"{PROTOCOL}://{table}/{quote(column, safe='')}/{row}/{name}"


def split_cell(location: str) -> tuple[str, str, int]:
    """The table's location, the column and the row."""
    if not (cell := _CELL.fullmatch(location)):
        raise InputError(f"{location}: expected {PROTOCOL}://TABLE/COLUMN/ROW/NAME")
    return cell[1], unquote(cell[2]), int(cell[3])


class ParquetCells(fsspec.AbstractFileSystem):
    """The cells of one table, read only. A path is a cell's whole location."""

    protocol = PROTOCOL
    cachable = False

    def __init__(self, system: fsspec.AbstractFileSystem, table: str) -> None:
        super().__init__()
        self._system, self._table = system, table

    @classmethod
    def _strip_protocol(cls, path: str) -> str:
        return path

    def info(self, path: str, **_: Any) -> dict[str, Any]:
        content, version = self._read(path)
        return {"name": path, "type": "file", "size": len(content), "etag": version}

    def _open(self, path: str, mode: str = "rb", **_: Any) -> BinaryIO:
        if mode != "rb":
            raise PermissionError("it lies inside a Parquet table")
        return io.BytesIO(self._read(path)[0])

    def _read(self, path: str) -> tuple[bytes, str]:
        _, column, row = split_cell(path)
        table = (self._system, self._table, version := self._system.ukey(self._table))
        metadata = _metadata(*table)
        for group in range(metadata.num_row_groups):
            if row < (rows := metadata.row_group(group).num_rows):
                cells = _cells(*table, column, group)
                cell = cells[row].as_py() if cells else None
                if isinstance(content := cell.get("bytes") if isinstance(cell, dict) else cell, bytes):
                    return content, version
                break
            row -= rows
        raise FileNotFoundError(path)


@lru_cache(maxsize=64)
def _metadata(system: fsspec.AbstractFileSystem, table: str, version: str) -> Any:
    import pyarrow.parquet

    with system.open(table, "rb") as file:
        return pyarrow.parquet.read_metadata(file)


@lru_cache(maxsize=2)  # Parquet decodes a row group at a time, and a batch's rows are neighbours
def _cells(system: fsspec.AbstractFileSystem, table: str, version: str, column: str, group: int) -> Any:
    import pyarrow.parquet

    with system.open(table, "rb") as file:
        reader = pyarrow.parquet.ParquetFile(file, metadata=_metadata(system, table, version))
        found = reader.read_row_group(group, [column], use_threads=False)
    return found.column(0) if found.num_columns else None
