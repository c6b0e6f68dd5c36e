"""Whisper with no store against faster-whisper on the same weights: word errors, and audio per CPU second.

Both run on one thread, and are told that it is English but for ``detected``. Loading the model and reading audio are not timed. The peer's hypotheses are
kept in WORK and used again. Its parts need the ``peers`` extra.
"""

import json
import os
import resource
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from harness import Bench, main, python
from threadpoolctl import threadpool_limits

import soundalike
from soundalike.audio.read import RATE, read_audio
from soundalike.corpus.utterance import Utterance
from soundalike.language.text import normalise
from soundalike.scoring.edits import ErrorCounts, count_errors

MODEL = "openai/whisper-small"
CORPORA = os.environ.get("CORPORA", "commonvoice-dev dictation accent-dev libri-dev").split()
Transcriber = Callable[[np.ndarray], str]


def peer(bench: Bench) -> None:
    """In int8, at its defaults: a beam of 5."""
    _peer(bench, "peer")


def peer_greedy(bench: Bench) -> None:
    _peer(bench, "peer-greedy", beam_size=1)


def peer_batched(bench: Bench) -> None:
    _peer(bench, "peer-batched", batch_size=8)


def ours(bench: Bench) -> None:
    """Through `Recogniser`, so with speech detection."""
    _ours(bench, "ours", "en")


def detected(bench: Bench) -> None:
    """With no flags at all."""
    _ours(bench, "detected", None)


def with_store(bench: Bench) -> None:
    """The store that gains.py builds from all of accent-train."""
    with soundalike.Recogniser(bench.work / "accent-all") as recogniser:
        _measure(bench, "store", lambda samples: recogniser.transcribe(samples, RATE).text, again=True)


def _ours(bench: Bench, name: str, language: str | None) -> None:
    with soundalike.Recogniser(model=MODEL, language=language) as recogniser:
        _measure(bench, name, lambda samples: recogniser.transcribe(samples, RATE).text, again=True)


def _peer(bench: Bench, name: str, **options: int) -> None:
    from faster_whisper import BatchedInferencePipeline, WhisperModel

    model = WhisperModel(str(_converted(bench)), device="cpu", compute_type="int8", cpu_threads=1)
    runner = BatchedInferencePipeline(model) if "batch_size" in options else model

    def transcribe(samples: np.ndarray) -> str:
        return " ".join(segment.text for segment in runner.transcribe(samples, language="en", **options)[0])

    _measure(bench, name, transcribe, again=False)


def _converted(bench: Bench) -> Path:
    if not (folder := bench.work / "faster-whisper").exists():
        files = ("--copy_files", "tokenizer.json", "preprocessor_config.json")
        arguments = ("--model", MODEL, "--output_dir", folder, "--quantization", "int8", *files)
        python("-m", "ctranslate2.converters.transformers", *arguments)
    return folder


def utterances_of(bench: Bench, corpus: str) -> list[Utterance]:
    """``accent-dev/5`` is every fifth utterance of ``accent-dev``."""
    if corpus == "dictation":
        script = bench.data / corpus / "notes.txt"
        return [Utterance(corpus, str(script.with_suffix(".opus")), script.read_text())]
    name, _, step = corpus.partition("/")
    return bench.utterances(name)[:: int(step or 1)]


def _measure(bench: Bench, name: str, transcribe: Transcriber, *, again: bool) -> None:
    for corpus in CORPORA:
        utterances = utterances_of(bench, corpus)
        saved = bench.work / f"{name}-{corpus.partition('/')[0]}.json"
        results = json.loads(saved.read_text()) if saved.exists() and not again else {}
        results |= _timed(transcribe, [u for u in utterances if u.id not in results])
        saved.write_text(json.dumps(results, indent=1))
        rows = [results[u.id] | {"reference": u.text} for u in utterances]
        counts = sum(
            (count_errors(normalise(row["reference"]), normalise(row["text"])) for row in rows), ErrorCounts()
        )
        speed = sum(row["seconds"] for row in rows) / sum(row["cpu_seconds"] for row in rows)
        print(
            f"{name}, {corpus}: {counts.wer:.1%} ({counts.errors} of {counts.words} words), "
            f"{speed:.2f} s of audio per CPU second, {max(row['memory_gb'] for row in rows):.2f} GB",
            flush=True,
        )


def _timed(transcribe: Transcriber, utterances: list[Utterance]) -> Iterator[tuple[str, dict[str, Any]]]:
    for utterance in utterances:
        samples = read_audio(utterance, print)
        with threadpool_limits(1):
            started = time.process_time()
            text = transcribe(samples)
            cost = time.process_time() - started
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6  # so far: run one part at a time
        yield (
            utterance.id,
            {"text": text, "seconds": len(samples) / RATE, "cpu_seconds": cost, "memory_gb": peak},
        )


if __name__ == "__main__":
    main(ours, detected, with_store, peer, peer_greedy, peer_batched)
