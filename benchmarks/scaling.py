"""How work grows with workers, the number of utterances and the size of a sweep. scale.py has the size of the store."""

import os
import shutil
import subprocess
import sys
import time
from itertools import cycle

import numpy as np
import soundfile
from harness import Bench, main, private_peak, soundalike

from soundalike.audio.read import RATE, probe_audio

_PRODUCTS = """
import numpy as np, time
a = np.ones((512, 512), "f"); started = time.monotonic()
for _ in range(1500): a @ a
print(time.monotonic() - started)
"""


def workers(bench: Bench) -> None:
    """On a local Ray, with an empty feature cache: the whole command, and from its first transcript to its last."""
    store, figures = bench.store("libri", "mfcc"), []
    for count in (1, 2):
        arguments = [
            "transcribe",
            bench.table("libri-dev"),
            "--store",
            store,
            "--workers",
            count,
            "--address",
            "local",
        ]
        command, started = (
            [sys.executable, "-m", "soundalike", *map(str, arguments), "--quiet"],
            time.monotonic(),
        )
        with subprocess.Popen(
            command, stdout=subprocess.PIPE, env=os.environ | {"SOUNDALIKE_CACHE_GB": "0"}
        ) as job:
            times = [time.monotonic() for _ in job.stdout or ()]
        figures.append(np.array([time.monotonic() - started, times[-1] - times[0]]))
    print(
        f"seconds, whole and running: one worker {figures[0].round()}, two {figures[1].round()}: {(figures[0] / figures[1]).round(2)} times as fast"
    )


def machine(_: Bench) -> None:
    """What a second process gains on plain matrix products: the most that a second worker can."""

    def seconds(copies: int) -> float:
        command, environment = [sys.executable, "-c", _PRODUCTS], {"OPENBLAS_NUM_THREADS": "1"}
        running = [subprocess.Popen(command, stdout=subprocess.PIPE, env=environment) for _ in range(copies)]
        return max(float(process.communicate()[0]) for process in running)

    print(f"two processes multiply matrices {2 * seconds(1) / seconds(2):.2f} times as fast as one")


def sweep(bench: Bench) -> None:
    store, output, recipe = bench.store("an4"), bench.work / "sweep", bench.work / "sweep.toml"
    shutil.rmtree(output, ignore_errors=True)
    grid = "word_cost = [-2, 0, 2, 4]\nbeam = [12, 18]\nneighbours = [16, 48, 96]"
    recipe.write_text(
        f"[corpora.an4]\nstore = '{store}'\ntest = '{bench.table('an4-dev')}'\n[decode]\n{grid}"
    )
    one = bench.evaluate(store, "an4-dev", "--address", "local", cold=True)
    many = soundalike("sweep", recipe, "--output", output, "--address", "local", cold=True)
    print(
        f"one evaluation {one.seconds:.0f} s ({one.cpu_seconds:.0f} CPU), 24 cells {many.seconds:.0f} s ({many.cpu_seconds:.0f} CPU)"
    )


def driver(bench: Bench) -> None:
    """The peak private memory of the driver alone, with a worker on Ray. The utterances are digits, each from several starts.

    To save time, nine in ten of those that are transcribed are a moment's silence.
    """
    clips, small = bench.utterances("digits"), bench.work / "driver-20000"
    soundfile.write(silence := bench.work / "silence.wav", np.zeros(800), RATE)
    clips = sorted(clips, key=lambda one: probe_audio(one).duration)[100:400]
    for count in (20_000, 200_000):
        table, store = bench.work / "driver.tsv", bench.work / f"driver-{count}"
        shutil.rmtree(store, ignore_errors=True)
        (output := bench.work / "driver.jsonl").unlink(missing_ok=True)
        for command, options in (
            ("build", ("--store", store, "--front-end", "mfcc")),
            ("transcribe", ("--store", small, "--output", output)),
        ):
            with table.open("w") as file:
                print("id\taudio\ttext\tspeaker\tstart", file=file)
                for n, one in zip(range(count), cycle(clips)):
                    audio = silence if command == "transcribe" and n % 10 else one.audio
                    print(
                        f"{one.id}-{n}\t{audio}\t{one.text}\t{one.speaker}-{n // 2000}\t{n // len(clips) % 300 / 8000}",
                        file=file,
                    )
            arguments = map(str, (command, table, *options, "--address", "local", "--workers", 1))
            peak = private_peak("-m", "soundalike", *arguments, SOUNDALIKE_CACHE_GB="0")[2]
            print(f"{command}, {count} utterances: {peak / 1e6:.0f} MB", flush=True)


if __name__ == "__main__":
    main(machine, workers, sweep, driver)
