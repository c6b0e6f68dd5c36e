"""The demo's synthetic speech as test data, and ways to run the command line."""

import csv
import subprocess
import sys
from pathlib import Path

from soundalike.jobs.demo import SPEECH

TRAIN, TEST = SPEECH / "train.tsv", SPEECH / "test.tsv"
COMMAND = [sys.executable, "-m", "soundalike"]


def rows_of(table):
    """With absolute audio paths."""
    with open(table, newline="") as file:
        rows = list(csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE))
    return [row | {"audio": str(Path(table).parent / row["audio"])} for row in rows]


def write_table(path, rows):
    with open(path, "w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(rows[0]), delimiter="\t")
        writer.writeheader()
        writer.writerows(rows)
    return path


def run(*arguments, **options):
    result = subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=400, **options
    )
    assert "Traceback" not in result.stderr, result.stderr
    return result


def files_of(folder):
    return {
        str(path.relative_to(folder)): path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()
    }
