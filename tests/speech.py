"""The demo's synthetic speech as test data, and ways to run the command line."""

import csv
import io
import subprocess
import sys
from contextlib import chdir, redirect_stderr, redirect_stdout
from pathlib import Path

from soundalike.jobs.cli import main
from soundalike.jobs.demo import SPEECH
from soundalike.jobs.steps.progress import log
from soundalike.storage.commits import changing

TRAIN, TEST = SPEECH / "train.tsv", SPEECH / "test.tsv"
NAME = "Zebranky"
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


def run(*arguments, cwd="."):
    """The command line, in this process."""
    before, out, err = (log.handlers, log.propagate, log.level), io.StringIO(), io.StringIO()
    try:
        with redirect_stdout(out), redirect_stderr(err), chdir(cwd):
            status = main.run(list(map(str, arguments)))
    except SystemExit as exit:
        status = exit.code
    finally:
        log.handlers, log.propagate, level = before
        log.setLevel(level)
    return subprocess.CompletedProcess(arguments, status, out.getvalue(), err.getvalue())


def spawn(*arguments, **options):
    """The command line, as a process of its own."""
    result = subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=400, **options
    )
    assert "Traceback" not in result.stderr, result.stderr
    return result


def files_of(folder):
    return {
        str(path.relative_to(folder)): path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()
    }


def with_tiny_networks(location):
    """Methods that are tuned later start from these settings."""
    with changing(location) as (writer, store):
        tiny = {"hidden": 64, "epochs": 6, "tdnn_hours": 0.1}
        writer.publish(
            store.changed(methods={name: own | tiny for name, own in store.manifest.methods.items()})
        )
    return location
