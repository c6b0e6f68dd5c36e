"""Measure the last commit, and write the tables of the README, docs/benchmarks.md and docs/findings.md.

WORK keeps every finished step, so the same command goes on where it stopped. A table is written once its steps have run.
"""

import argparse
import hashlib
import json
import logging
import os
import re
import shutil
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import corpus
import costs
import driver
import isolated
import learning
import outages
import paper_tables
import papers
import peers
import pretrained
import server
import sparse_frames
import tables
from harness import ROOT, Bench, Results

from soundalike import Evaluation

Step = Callable[[Bench], Results]
# The steps of a row share stores, so they run in order. Rows run side by side, the longest first.
ROWS: list[list[Step]] = [
    [
        pretrained.alone,
        learning.gains,
        learning.names,
        pretrained.word_list,
        pretrained.surest,
        learning.narrow,
        learning.parts,
        learning.sizes,
    ],
    [learning.other_languages],
    [pretrained.reference],
    [pretrained.mixed, pretrained.small_whisper],
    [pretrained.joined],
    [server.kills, outages.outages],
    [driver.driver],
    [papers.templates_2007],
    [papers.sparse_2009, sparse_frames.unprojected],
    [papers.hybrid_1998, papers.posteriors_2014, isolated.borrowed],
    [papers.templates_language],
    [isolated.clustered, isolated.commands],
]
# These come last, with the machine to themselves.
TIMED: list[Step] = [
    peers.start,
    server.latency,
    server.load,
    peers.speed,
    corpus.frames,
    corpus.workers,
    corpus.selection,
    costs.costs,
]
PAGES = ("README.md", "docs/benchmarks.md", "docs/findings.md")
TABLES = (
    tables.alone,
    tables.joined,
    tables.languages,
    tables.word_list,
    tables.surest,
    tables.gains,
    tables.narrow,
    tables.other_languages,
    tables.parts,
    tables.sizes,
    tables.speeds,
    tables.sentences,
    tables.selection,
    tables.memory,
    paper_tables.templates,
    paper_tables.digits,
    paper_tables.isolated_words,
)
STEPS = {step.__name__: step for row in (*ROWS, TIMED) for step in row}
_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA")}


def source_of(bench: Bench) -> Path:
    """A copy of the package as HEAD has it, so that editing the checkout changes no run."""
    trees = _git("rev-parse", *(f"HEAD:{name}" for name in ("lib", "jobs", "storage", "cluster")))
    if not (source := bench.work / f"source-{hashlib.sha256(trees).hexdigest()[:8]}").exists():
        shutil.rmtree(draft := bench.work / "draft", ignore_errors=True)
        (package := draft / "soundalike").mkdir(parents=True)
        for tree in (["HEAD:lib"], ["HEAD", "jobs", "storage", "cluster"]):
            subprocess.run(["tar", "-x", "-C", package], input=_git("archive", *tree), check=True)
        draft.rename(source)
    return source


def _git(*arguments: str) -> bytes:
    return subprocess.check_output(["git", "-C", ROOT, *arguments])


def _run(bench: Bench, source: Path, names: list[str]) -> None:
    """Each in a process of its own, on one thread."""
    variables = os.environ | _ONE_THREAD | {"PYTHONPATH": str(source)}
    for name in (name for name in names if not bench.saved(name).exists()):
        print(f"Running {name}", flush=True)
        with (log := bench.saved(name).with_suffix(".log")).open("a") as file:
            command = [sys.executable, __file__, bench.data, bench.work, name, "--here"]
            if subprocess.run(command, env=variables, stdout=file, stderr=file).returncode:
                print(f"{name} failed: see {log}", flush=True)


def _write_tables(bench: Bench) -> None:
    """Each goes between ``<!-- NAME -->`` and ``<!-- end -->``."""

    def load(step: str, pattern: str = "(.*)") -> Results:
        found = (
            (re.match(pattern, name), one) for name, one in json.loads(bench.saved(step).read_text()).items()
        )
        return {" ".join(filter(None, m.groups())): Evaluation.from_dict(one) for m, one in found if m}

    processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    blocks = {
        "run": f"The figures are from {os.cpu_count()} virtual cores of this processor: {processor[1] if processor else 'unknown'}."
    }
    for make in TABLES:
        with suppress(FileNotFoundError):
            blocks.update(make(load))
    marked = re.compile(r"<!-- (\S+) -->\n.*?<!-- end -->", re.DOTALL)
    for page in map(ROOT.joinpath, PAGES):
        page.write_text(
            marked.sub(
                lambda m: f"<!-- {m[1]} -->\n\n{blocks[m[1]]}\n\n<!-- end -->" if m[1] in blocks else m[0],
                page.read_text(),
            )
        )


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
        list(lanes.map(_run, [bench] * len(rows), [source] * len(rows), rows))
    _run(bench, source, timed)
    _write_tables(bench)


if __name__ == "__main__":
    main()
