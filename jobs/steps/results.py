"""Write a sweep's cells as a Parquet table, a CSV table and a page."""

import hashlib
import json
import platform
from collections.abc import Sequence
from dataclasses import fields
from functools import cache
from importlib import import_module, metadata
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet

import soundalike
from soundalike.files import locations
from soundalike.jobs.steps.load import Location
from soundalike.report.sweep import Cell, sweep_page
from soundalike.report.table import csv_bytes
from soundalike.scoring.detection import Detection
from soundalike.transcripts.overwriting import Guard

_PACKAGES = ("numpy", "numba", "faiss-cpu", "onnxruntime", "ray")
_FIGURES = ("wer", "words", "substitutions", "deletions", "insertions", "failed", "audio_seconds")


@cache
def versions() -> dict[str, str]:
    """soundalike's own ends in a checksum of its source, which tells apart two checkouts of one version."""
    digest = hashlib.sha256()
    folders = {
        Path(import_module(f"soundalike{layer}").__path__[0])
        for layer in ("", ".storage", ".cluster", ".jobs")
    }
    for source in sorted(
        path.read_bytes() for path in {path for folder in folders for path in folder.rglob("*.py")}
    ):
        digest.update(source)
    found = {
        "soundalike": f"{soundalike.__version__}+{digest.hexdigest()[:8]}",
        "python": platform.python_version(),
    }
    installed = {distribution.name: distribution.version for distribution in metadata.distributions()}
    return found | {name: installed.get(name, "") for name in _PACKAGES}


class Results:
    """A sweep's output folder. It is refused at once if its files would replace the user's data."""

    def __init__(self, folder: str, given: Sequence[Location]) -> None:
        self._guard = Guard(given)
        self._files = [
            locations.join(folder, name) for name in ("results.parquet", "results.csv", "report.html")
        ]
        self._searches = locations.join(folder, "searches.csv")
        self._guard.check(*self._files, self._searches)
        self._guard.write(
            {locations.join(folder, "versions.json"): json.dumps(versions(), indent=1).encode()}
        )

    def write_searches(self, cells: Sequence[Cell]) -> None:
        keys = list(dict.fromkeys(key for cell in cells for key in cell.settings))
        rows = [
            {"cell": cell.name, **{key: cell.settings.get(key) for key in keys}}
            | {one.name: getattr(cell.detection, one.name, None) for one in fields(Detection)}
            | {"error": cell.error}
            for cell in cells
        ]
        self._guard.write({self._searches: csv_bytes(rows)})

    def write(self, title: str, cells: Sequence[Cell]) -> None:
        keys = list(dict.fromkeys(key for cell in cells for key in cell.settings))
        rows = [_row(cell, keys) for cell in cells]
        parquet = pa.BufferOutputStream()
        pyarrow.parquet.write_table(pa.Table.from_pylist(rows), parquet)
        page = sweep_page(cells, title=title, versions=versions())
        contents = (parquet.getvalue().to_pybytes(), csv_bytes(rows), page.encode())
        self._guard.write(dict(zip(self._files, contents, strict=True)))


def _row(cell: Cell, keys: Sequence[str]) -> dict[str, Any]:
    figures = cell.evaluation.to_dict() if cell.evaluation else {}
    return {
        "cell": cell.name,
        "corpus": cell.corpus,
        **{key: cell.settings.get(key) for key in keys},
        **{name: figures.get(name) for name in _FIGURES},
        **{f"wer_{end}": figures.get("interval", {}).get(end) for end in ("low", "high")},
        "same_gender_run": figures.get("details", {}).get("same_gender_run"),
        "cpu_seconds": round(cell.cpu_seconds, 2) if figures else None,
        "peak_memory_mb": round(cell.peak_memory_mb) if figures else None,
        "error": cell.error,
        **{f"version_{name}": version for name, version in versions().items()},
    }
