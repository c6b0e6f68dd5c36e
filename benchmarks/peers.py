"""Speed and memory beside other recognisers, which the ``peers`` extra installs.

Each runs as two whole processes of one thread at once, on half of the audio each, so all meet the same load.
Start-up counts, and soundalike has no cached features.
"""

import re
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path

from ablation import accented, libri_mfcc
from harness import IN_PROCESS, Bench, Results, Run, python, soundalike

from soundalike.audio.read import probe_audio
from soundalike.corpus.utterance import Utterance
from soundalike.scoring.edits import ErrorCounts, count_errors
from soundalike.scoring.evaluation import Evaluation
from soundalike.scoring.utterance import ScoredUtterance
from soundalike.text.normalisation import normalise
from soundalike.transcripts.formats import from_json

WHISPER, UNLIKE = "openai/whisper-small", "commonvoice-dev/2"
_TYPOGRAPHY = str.maketrans("\u2018\u2019\u201c\u201d", "''\"\"")
Recognise = Callable[[int, Sequence[Utterance]], tuple[Run, list[str]]]


def pocketsphinx(bench: Bench) -> Results:
    store = ("--store", libri_mfcc(bench))
    recognisers = {
        "best": partial(_ours, bench, store),
        "narrow": partial(_ours, bench, (*store, "--method", "tdnn", "--set", "beam=9")),
        "peer": partial(_theirs, "pocketsphinx", ""),
    }
    return {name: _measured(bench, one, "libri-dev") for name, one in recognisers.items()}


def faster_whisper(bench: Bench) -> Results:
    if not (folder := bench.work / "faster-whisper").exists():
        files = ("--copy_files", "tokenizer.json", "preprocessor_config.json")
        arguments = ("--model", WHISPER, "--output_dir", folder, "--quantization", "int8", *files)
        python("-m", "ctranslate2.converters.transformers", *arguments)
    recognisers = {
        "alone": partial(_ours, bench, ()),
        "store": partial(_ours, bench, ("--store", accented(bench))),
        "peer": partial(_theirs, "faster-whisper", folder),
    }
    return {
        f"{test} {name}": _measured(bench, one, test)
        for test in (UNLIKE, "dictation")
        for name, one in recognisers.items()
    }


def _ours(
    bench: Bench, options: Sequence[object], lane: int, utterances: Sequence[Utterance]
) -> tuple[Run, list[str]]:
    table = bench.written(f"lane-{lane}", (replace(one, text=None) for one in utterances))
    run = soundalike(
        "transcribe", table, *options, "--format", "jsonl", "--workers", 1, *IN_PROCESS, cold=True
    )
    return run, [from_json(line).written for line in run.output.splitlines()]


def _theirs(name: str, model: object, _: int, utterances: Sequence[Utterance]) -> tuple[Run, list[str]]:
    run = python(Path(__file__).with_name("peer.py"), name, model, *(one.audio for one in utterances))
    return run, run.output.splitlines()


def _measured(bench: Bench, recognise: Recognise, test: str) -> Evaluation:
    """A single recording is given to both processes. One short one goes first, to compile and to fill the page cache."""
    recognise(0, bench.utterances("commonvoice-dev")[1:2])
    utterances = bench.utterances(test)
    halves = [utterances[::2], utterances[1::2] or utterances]
    with ThreadPoolExecutor(2) as lanes:
        runs, texts = zip(*lanes.map(recognise, (0, 1), halves), strict=True)
    heard = {u.id: text for u, text in zip(chain(*halves), chain(*texts), strict=True)}
    rows = tuple(
        ScoredUtterance(
            u.id, u.speaker, u.gender, tuple(normalise(u.text or "")), tuple(normalise(heard[u.id]))
        )
        for u in utterances
    )
    written = sum(
        (count_errors(_marks(u.text or ""), _marks(heard[u.id])) for u in utterances), ErrorCounts()
    )
    details = {
        "written_wer": written.wer,
        "memory_gb": max(run.memory_gb for run in runs),
        "private_gb": max(run.private_gb for run in runs),
    }
    seconds = sum(probe_audio(one).duration for half in halves for one in half)
    return Evaluation(rows, "", seconds, sum(run.cpu_seconds for run in runs), details)


def _marks(text: str) -> list[str]:
    """Words as written, and each mark as one more; with straight quotes, and no rules between paragraphs."""
    return re.findall(r"\w+(?:['.,:-]\w+)*|\S", re.sub(r"(?m)^-{3,}$", "", text.translate(_TYPOGRAPHY)))
