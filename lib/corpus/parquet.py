"""The rows of a Parquet table, with a location in place of each file that it holds inside."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import pyarrow
import pyarrow.parquet

from soundalike.corpus.columns import assign_roles
from soundalike.errors import InputError
from soundalike.files.locations import open_binary, stem_of
from soundalike.files.parquet_cells import cell_location


def read_parquet(location: str) -> list[dict[str, Any]]:
    """Hugging Face's numbered classes get their names. The audio itself is left unread where possible."""
    with open_binary(location) as file:
        try:
            return list(_rows(location, pyarrow.parquet.ParquetFile(file)))
        except (pyarrow.ArrowException, OSError, ValueError, OverflowError) as error:
            raise InputError(f"{location}: a damaged Parquet file: {error}") from error


def _rows(location: str, table: Any) -> Iterator[dict[str, Any]]:
    features = _features(table.schema_arrow)
    audio = _audio_column(location, table.schema_arrow, features)
    leaves = [table.schema.column(index).path for index in range(len(table.schema))]
    content = next((leaf for leaf in leaves if audio and leaf in (audio, f"{audio}.bytes")), None)
    wanted = [
        f"{field.name}.path" if _holds_files(field.type) else field.name
        for field in table.schema_arrow
        if not _holds_files(field.type) or f"{field.name}.path" in leaves
    ]
    number = 0
    for group in range(table.num_row_groups):
        rows = table.read_row_group(group, wanted, use_threads=False).to_pylist()
        held = _filled(table, group, leaves.index(content)) if content else [False] * len(rows)
        for row, is_inside in zip(rows or [{} for _ in held], held, strict=True):
            for column, feature in features.items():
                with suppress(LookupError, TypeError):
                    names = feature["names"]
                    row[column] = names[row[column]] if row[column] >= 0 else None
            if audio:
                path = (row.pop(audio, None) or {}).get("path")
                name = re.split(r"[/\\]", str(path or ""))[-1].replace("::", "_").strip()
                name = name if name.strip(".") else f"{stem_of(location).replace('.', '-')}-{number}"
                row["audio"] = cell_location(location, audio, number, name) if is_inside else path
            yield row
            number += 1


def _features(schema: Any) -> dict[str, dict[str, Any]]:
    """What Hugging Face says of each column."""
    try:
        features = json.loads(schema.metadata[b"huggingface"])["info"]["features"]
        return {column: feature for column, feature in features.items() if isinstance(feature, dict)}
    except (AttributeError, LookupError, TypeError, ValueError):
        return {}


def _audio_column(location: str, schema: Any, features: dict[str, dict[str, Any]]) -> str | None:
    """The column that holds audio files, if one does."""
    holders = [field.name for field in schema if _holds_files(field.type)]
    holders = [name for name in holders if features.get(name, {}).get("_type", "Audio") in ("Audio", "Value")]
    if named := assign_roles(holders, location).get("audio"):
        return named
    declared = [name for name in holders if features.get(name, {}).get("_type") == "Audio"]
    if "audio" in schema.names or (not declared and "audio" in assign_roles(schema.names, location)):
        return None
    if len(holders := declared or holders) > 1:
        raise InputError(f"{location}: the columns {', '.join(holders)} each hold files; call one 'audio'")
    return next(iter(holders), None)


def _holds_files(kind: Any) -> bool:
    if pyarrow.types.is_struct(kind):
        return kind.get_field_index("bytes") >= 0
    return kind in (pyarrow.binary(), pyarrow.large_binary(), pyarrow.binary_view())


def _filled(table: Any, group: int, leaf: int) -> list[bool]:
    """Which rows of a group have their file inside. The others name one."""
    about = table.metadata.row_group(group)
    statistics = about.column(leaf).statistics
    if statistics is not None and statistics.null_count in (0, about.num_rows):
        return [not statistics.null_count] * about.num_rows
    cells = table.read_row_group(group, [table.schema.column(leaf).path], use_threads=False).flatten()
    return cells.column(0).is_valid().to_pylist()
