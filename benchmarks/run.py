"""Measure one commit, and write the tables of docs/benchmarks.md and docs/findings.md.

WORK keeps the commit that it was first run on, and every finished step, so the same command goes on where it stopped.
"""

import argparse
import json
import logging
import os
import shutil
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import ablation
import isolated
import papers
import peers
import sparse_frames
import stages
import tables
from harness import ROOT, Bench, Results

Step = Callable[[Bench], Results]
# The steps of a row share stores, so they run in order. Rows run side by side, the longest first.
ROWS: list[list[Step]] = [
    [ablation.mfcc_libri],
    [papers.templates_2007],
    [ablation.accent, ablation.curve],
    [papers.sparse_2009, sparse_frames.unprojected],
    [papers.hybrid_1998, papers.posteriors_2014, isolated.borrowed],
    [ablation.mboshi],
    [ablation.libri],
    [ablation.an4],
    [ablation.mfcc_an4],
    [papers.templates_language],
    [isolated.clustered, isolated.commands],
]
TIMED: list[Step] = [stages.profile, peers.pocketsphinx, peers.faster_whisper]  # last, on an idle machine
STEPS = {step.__name__: step for row in (*ROWS, TIMED) for step in row}
_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA")}


def source_of(bench: Bench) -> Path:
    """A copy of the package as HEAD has it, so that editing the checkout changes no run."""
    if not (source := bench.work / "source").exists():
        shutil.rmtree(draft := bench.work / "draft", ignore_errors=True)
        (package := draft / "soundalike").mkdir(parents=True)
        (draft / "commit").write_bytes(commit := _git("rev-parse", "--short", "HEAD").strip())
        for tree in ([f"{commit.decode()}:lib"], [commit.decode(), "jobs", "storage", "cluster"]):
            subprocess.run(["tar", "-x", "-C", package], input=_git("archive", *tree), check=True)
        draft.rename(source)
    return source


def _git(*arguments: str) -> bytes:
    return subprocess.check_output(["git", "-C", ROOT, *arguments])


def _run(bench: Bench, names: list[str]) -> None:
    """Each in a process of its own, on one thread."""
    variables = os.environ | _ONE_THREAD | {"PYTHONPATH": str(source_of(bench))}
    for name in (name for name in names if not bench.saved(name).exists()):
        print(f"Running {name}", flush=True)
        with (log := bench.saved(name).with_suffix(".log")).open("a") as file:
            command = [sys.executable, __file__, bench.data, bench.work, name, "--here"]
            if subprocess.run(command, env=variables, stdout=file, stderr=file).returncode:
                print(f"{name} failed: see {log}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the corpora; see docs/benchmarks.md")
    parser.add_argument("work", type=Path, help="a folder for stores and results")
    parser.add_argument("steps", nargs="*", help=f"only these, of: {', '.join(STEPS)}")
    parser.add_argument("--lanes", type=int, default=2, help="steps at once")
    parser.add_argument("--here", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    bench, wanted = Bench(options.data, options.work), options.steps or list(STEPS)
    if unknown := set(wanted) - STEPS.keys():
        parser.error(f"no such step: {min(unknown)}")
    if options.here:
        logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")
        results = {name: one.to_dict() for name, one in STEPS[wanted[0]](bench).items()}
        (draft := bench.saved(wanted[0]).with_suffix(".draft")).write_text(json.dumps(results))
        draft.rename(bench.saved(wanted[0]))
        return
    source = source_of(bench)
    *rows, timed = ([step.__name__ for step in row if step.__name__ in wanted] for row in (*ROWS, TIMED))
    with ThreadPoolExecutor(options.lanes) as lanes:
        list(lanes.map(_run, [bench] * len(rows), rows))
    _run(bench, timed)
    if missing := [name for name in STEPS if not bench.saved(name).exists()]:
        raise SystemExit(f"The tables are not written until these have run too: {', '.join(missing)}")
    tables.write(bench, (source / "commit").read_text())


if __name__ == "__main__":
    main()
