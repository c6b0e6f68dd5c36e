"""The driver's memory as a corpus grows. As a script, it runs one command with stand-ins for the workers' share.

Every input is half a second of the same noise, and every recognition gives the same ten words, so that 200,000 take minutes.
"""

import shutil
import sys
from unittest.mock import patch

import numpy as np
import soundfile
from harness import IN_PROCESS, Bench, Results, figures, private_peak

from soundalike.audio.read import RATE
from soundalike.engine import Recognition, Speech, WordHypothesis
from soundalike.jobs.cli.main import main
from soundalike.jobs.recogniser import Recogniser
from soundalike.jobs.steps import speech
from soundalike.jobs.steps.transcripts import transcript_of

SIZES = (20_000, 200_000)
_TEXT, _SECONDS = "one two three four five six seven eight nine ten", 0.5
_NOISE = np.random.default_rng(0).normal(0, 0.01, int(_SECONDS * RATE)).astype(np.float32)


def driver(bench: Bench) -> Results:
    """In one process, so the figures include a worker."""
    results, folder = dict[str, dict[str, float]](), bench.work / "driver"
    for size in SIZES:
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
        soundfile.write(folder / "a.wav", np.resize(_NOISE, 30 * RATE), RATE)
        rows = (f"u{n}\ta.wav\t{n / 8000}\t{n / 8000 + _SECONDS}\t{_TEXT}\n" for n in range(size))
        (table := folder / "a.tsv").write_text("id\taudio\tstart\tend\ttext\n" + "".join(rows))
        told, parts = (table, "--language", "en"), folder / "parts"
        commands = {
            "transcribe": ("transcribe", *told, "--output", folder / "a.jsonl"),
            "transcribe --format parquet": ("transcribe", *told, "--format", "parquet", "--output", parts),
            "review --minutes": (
                "review",
                parts,
                "--language",
                "en",
                "--minutes",
                1,
                "--output",
                folder / "a.html",
            ),
            "evaluate": ("evaluate", *told),
            "align": ("align", *told, "--output", folder / "b.jsonl"),
            "index": ("index", table, "--front-end", "mfcc", "--archive", folder / "archive"),
        }
        for name, arguments in commands.items():
            _, seconds, peak = private_peak(__file__, *arguments, "--workers", 1, *IN_PROCESS)
            print(name, size, seconds, peak, flush=True)
            results.setdefault(name, {})[str(size)] = peak / 1e6
    return {name: figures(**own) for name, own in results.items()}


def _words(heard: Speech) -> list[WordHypothesis]:
    times = np.linspace(heard.start, heard.end, 11).tolist()
    return [WordHypothesis(word, *times[n : n + 2], 0.5) for n, word in enumerate(_TEXT.split())]


if __name__ == "__main__":
    with (
        patch.multiple(
            speech,
            read_audio=lambda *_: _NOISE,
            detect_speech=lambda samples, start: Speech(samples, start, *[[(start, start + _SECONDS)]] * 2),
        ),
        patch.multiple(
            Recogniser,
            recognise=lambda _, segments, *__, **___: [Recognition(_words(one)) for one in segments],
            align_whole=lambda _, utterance, heard, *__: transcript_of(utterance, _SECONDS, _words(heard)),
        ),
    ):
        sys.exit(main())
