"""What the benchmarks share: their arguments, the corpora, and a command run under a meter."""

import argparse
import csv
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil
import soundfile

from soundalike import Evaluation, build, evaluate, sweep
from soundalike.audio.read import RATE, read_audio
from soundalike.corpus.read import read_corpus
from soundalike.corpus.utterance import Utterance
from soundalike.scoring.edits import align_words
from soundalike.text.normalisation import read_sentences

ROOT = Path(__file__).absolute().parents[1]
IN_PROCESS = ("--address", "none")
HERE: dict[str, Any] = {"address": "none", "workers": 1}
Results = dict[str, Evaluation]


class Run(NamedTuple):
    """A whole command: the driver and every process under it, Ray's own included."""

    output: str
    seconds: float
    cpu_seconds: float
    memory_gb: float  # the peak of all processes' resident sizes added up, so shared pages count many times
    private_gb: float  # as memory_gb, less the pages of mapped files

    @property
    def result(self) -> dict[str, Any]:
        return json.loads(self.output)


class Bench:
    """Stores are kept in ``work`` and used again; delete that folder to start afresh."""

    def __init__(self, data: Path, work: Path) -> None:
        self.data, self.work = data.absolute(), work.absolute()
        self.work.mkdir(parents=True, exist_ok=True)

    def table(self, name: str) -> Path:
        if (whole := self.data / f"{name}.tsv").exists():
            return whole
        return self.written(name.replace("/", "-by-"), self.utterances(name))

    def utterances(self, name: str) -> list[Utterance]:
        """``accent-dev/5`` is every fifth utterance of ``accent-dev``."""
        if name == "dictation":
            script = self.data / name / "notes.txt"
            return [Utterance(name, str(script.with_suffix(".opus")), script.read_text())]
        name, _, step = name.partition("/")
        return read_corpus(self.data / f"{name}.tsv", print)[:: int(step or 1)]

    def written(self, name: str, utterances: Iterable[Utterance]) -> Path:
        return write_table(self.work / f"{name}.tsv", utterances)

    def saved(self, step: str) -> Path:
        (folder := self.work / "results").mkdir(exist_ok=True)
        return folder / f"{step}.json"

    def swept(self, store: Path, test: Path | str, cells: Mapping[str, Mapping[str, Any]]) -> Results:
        """Each cell is a method and its settings, by name."""
        table = self.table(test) if isinstance(test, str) else test
        tables = [("[corpora.test]", {"store": str(store), "test": str(table)})]
        tables += [("[[decode]]", {"name": name, **cell}) for name, cell in cells.items()]
        (recipe := store.with_suffix(".toml")).write_text(
            "\n".join(
                line
                for head, values in tables
                for line in (head, *(f"{key} = {json.dumps(value)}" for key, value in values.items()))
            )
        )
        return dict(zip(cells, results_of(recipe, store.with_suffix(".sweep")).values(), strict=True))

    def copy(self, store: Path, name: str) -> Path:
        """A store to change. Its files never are, so they can be links."""
        shutil.rmtree(copy := self.work / name, ignore_errors=True)
        shutil.copytree(store, copy, copy_function=os.link, ignore=shutil.ignore_patterns("manifest.json"))
        shutil.copy(store / "manifest.json", copy)
        return copy

    def joined(self, name: str, minutes: float = 5) -> Path:
        """A table of the same clips, joined end to end into long files."""
        rows, clips, own = [], [], []
        for n, one in enumerate(every := self.utterances(name), 1):
            clips.append(read_audio(one, print))
            own.append(one.text or "")
            if sum(map(len, clips)) >= 60 * minutes * RATE or n == len(every):
                soundfile.write(
                    path := self.work / f"{name}-{n}.flac", np.concatenate(clips).clip(-1, 1), RATE
                )
                rows.append(Utterance(path.stem, str(path), " ".join(own)))
                clips, own = [], []
        return self.written(f"{name}-joined", rows)

    def ranked_words(self) -> list[str]:
        """Those of the books, the commonest first."""
        if not (saved := self.work / "ranked-words.txt").exists():
            counts = Counter(word for words in read_sentences([str(self.data / "text")]) for word in words)
            saved.write_text("\n".join(word for word, _ in counts.most_common()))
        return saved.read_text().split()

    def evaluate(self, name: str, **options: Any) -> Evaluation:
        return evaluate(self.table(name), **options, **HERE)


def figures(**values: float) -> Evaluation:
    """A result that has no words."""
    return Evaluation((), "", 0, 0, values)


def errors_on(result: Evaluation, chosen: Collection[str]) -> tuple[int, int]:
    """The errors on the chosen words, and how often those were said."""
    pairs = (pair for row in result.utterances for pair in align_words(row.reference, row.hypothesis))
    wrong = [said != heard for said, heard in pairs if said in chosen]
    return sum(wrong), len(wrong)


def stored(bench: Bench, name: str, table: Path, **options: Any) -> Path:
    if not (store := bench.work / name).joinpath("manifest.json").exists():
        print(build(table, store=store, **options, **HERE).store.summary(), flush=True)
    return store


def results_of(recipe: Path, output: Path) -> Results:
    cells = sweep(recipe, output=output, **HERE)
    if failed := [cell for cell in cells if cell.error or cell.evaluation.failed]:
        raise SystemExit(f"{failed[0].name}: {failed[0].error or failed[0].evaluation.failed[0].error}")
    return {cell.name: cell.evaluation for cell in cells}


def write_table(path: Path, utterances: Iterable[Utterance]) -> Path:
    columns = ("id", "audio", "text", "speaker", "gender")
    with path.open("w", newline="") as file:
        csv.writer(file, delimiter="\t").writerows(
            [columns, *([getattr(u, name) for name in columns] for u in utterances)]
        )
    return path


def soundalike(*arguments: object, cold: bool = False) -> Run:
    """``cold`` gives it an empty feature cache; converted models and compiled graphs are kept."""
    with tempfile.TemporaryDirectory() as folder:
        if cold:
            from soundalike.caches import cache_folder

            for kept in ("encoders", "graphs"):
                Path(folder, kept).symlink_to(cache_folder(kept))
        return python("-m", "soundalike", *arguments, **({"SOUNDALIKE_CACHE": folder} if cold else {}))


def python(*arguments: object, **variables: str) -> Run:
    with tempfile.TemporaryFile("w+") as output:
        started = time.monotonic()
        process = subprocess.Popen(
            [sys.executable, *map(str, arguments)], stdout=output, env=os.environ | variables
        )
        figures = _watch(process)
        seconds = time.monotonic() - started
        if process.returncode:
            raise SystemExit(f"python {' '.join(map(str, arguments))}: exit {process.returncode}")
        output.seek(0)
        return Run(output.read(), seconds, *figures)


def private_peak(*arguments: object, **variables: str) -> tuple[str, float, int]:
    """The output, seconds and peak bytes of one Python process, less its children and the files that it maps."""
    started, peak = time.monotonic(), 0
    command, folder = [sys.executable, *map(str, arguments)], Path(__file__).parent
    with tempfile.TemporaryFile("w+") as output:
        child = psutil.Popen(command, stdout=output, env=os.environ | variables, cwd=folder)
        while child.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, (memory := child.memory_info()).rss - memory.shared)
            time.sleep(0.01)
        if child.returncode:
            raise SystemExit(f"{command}: exit {child.returncode}")
        output.seek(0)
        return output.read(), time.monotonic() - started, peak


def _watch(process: subprocess.Popen[bytes]) -> tuple[float, float, float]:
    cpu: dict[int, float] = {}
    memory = private = 0
    while process.poll() is None:
        sizes, shared = [], 0
        with suppress(psutil.Error):
            for member in (
                psutil.Process(process.pid),
                *psutil.Process(process.pid).children(recursive=True),
            ):
                with suppress(psutil.Error), member.oneshot():
                    cpu[member.pid] = sum(member.cpu_times()[:2])
                    sizes.append(member.memory_info().rss)
                    shared += member.memory_info().shared
        memory, private = max(memory, sum(sizes)), max(private, sum(sizes) - shared)
        with suppress(subprocess.TimeoutExpired):
            process.wait(0.05)
    return sum(cpu.values()), memory / 1e9, private / 1e9


def main(*parts: Callable[[Bench], None]) -> None:
    """Run the parts that the command line names, or all."""
    named = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=sys.modules["__main__"].__doc__)
    parser.add_argument("data", type=Path, help="the corpora; see docs/benchmarks.md")
    parser.add_argument("work", type=Path, help="a folder for stores and made audio")
    parser.add_argument("parts", nargs="*", help=f"any of: {', '.join(named)}")
    options = parser.parse_args()
    for name in options.parts or named:
        named[name](Bench(options.data, options.work))
