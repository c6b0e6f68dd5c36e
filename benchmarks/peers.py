"""Speed and memory beside other recognisers, which the ``peers`` extra installs.

Each runs as a whole process of one thread, two at a time. So start-up counts, and soundalike has no cached features.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import median

from harness import IN_PROCESS, Bench, Results, Run, figures, python, soundalike
from learning import store_of
from pretrained import scored

from soundalike import transducer
from soundalike.audio.read import probe_audio
from soundalike.corpus.utterance import Utterance
from soundalike.whisper.model import DEFAULT_MODEL

TESTS = ("commonvoice-dev/4", "dictation")
Recognise = Callable[[Sequence[Utterance]], Run]


def speed(bench: Bench) -> Results:
    """One short clip goes first, to compile and to fill the page cache. It also picks the quicker precision."""
    if not (folder := bench.work / "faster-whisper").exists():
        files = ("--copy_files", "tokenizer.json", "preprocessor_config.json")
        python(
            "-m",
            "ctranslate2.converters.transformers",
            "--model",
            DEFAULT_MODEL,
            "--output_dir",
            folder,
            "--quantization",
            "int8",
            *files,
        )
    clip, results = bench.utterances("commonvoice-dev")[1:2], {}
    precisions = [
        partial(_theirs, f"transformers-{name}", transducer.DEFAULT_MODEL) for name in ("bfloat16", "float32")
    ]
    recognisers: dict[str, Recognise] = {
        "alone": partial(_ours, bench, ()),
        "store": partial(_ours, bench, ("--store", store_of(bench, "jargon"))),
        "transformers": min(precisions, key=lambda one: one(clip).cpu_seconds),
        "faster-whisper": partial(_theirs, "faster-whisper", folder),
    }

    def measure(name: str) -> None:
        for test in TESTS:
            run = recognisers[name](utterances := bench.utterances(test))
            results[f"{test} {name}"] = replace(
                scored(bench, test, run.output.splitlines()),
                audio_seconds=sum(probe_audio(one).duration for one in utterances),
                cpu_seconds=run.cpu_seconds,
                details={"memory_gb": run.memory_gb, "private_gb": run.private_gb},
            )

    with ThreadPoolExecutor(2) as lanes:
        list(lanes.map(lambda one: one(clip), (recognisers["store"], recognisers["faster-whisper"])))
        list(lanes.map(measure, reversed(recognisers)))
    return results


def start(bench: Bench) -> Results:
    """The whole command on one short file, with all cores. A further worker needs only its private memory."""
    clip = bench.utterances("commonvoice-dev")[1]
    runs = [soundalike("transcribe", clip.audio, cold=True) for _ in range(6)][1:]
    return {
        "start": figures(
            seconds=median(run.seconds for run in runs),
            audio=probe_audio(clip).duration,
            memory_gb=runs[0].memory_gb,
        )
    }


def _ours(bench: Bench, options: Sequence[object], utterances: Sequence[Utterance]) -> Run:
    return soundalike(
        "transcribe", *(one.audio for one in utterances), *options, "--workers", 1, *IN_PROCESS, cold=True
    )


def _theirs(name: str, model: object, utterances: Sequence[Utterance]) -> Run:
    return python(Path(__file__).with_name("peer.py"), name, model, *(one.audio for one in utterances))
