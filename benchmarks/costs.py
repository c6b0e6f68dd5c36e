"""What a transducer's store costs in CPU time: to build, and in recognition as it grows."""

import shutil
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count
from pathlib import Path

import numpy as np
from harness import IN_PROCESS, Bench, Results, figures, soundalike
from learning import store_of
from scale import grown

from soundalike.storage.shards import read_stored
from soundalike.storage.steps import StoredSteps
from soundalike.storage.store import read_store
from soundalike.transducer.frames import packed, unpacked

LARGE_HOURS = 300
_KEPT = 0.8  # the correlation of a copy's frames with its original's


def costs(bench: Bench) -> Results:
    """Each is a whole command on one core, with no cached frames, as a multiple of transcribing with no store."""

    def seconds(command: str, name: str, *options: object) -> float:
        return soundalike(
            command, bench.table(name), *options, "--workers", 1, *IN_PROCESS, cold=True
        ).cpu_seconds

    shutil.rmtree(built := bench.work / "timed", ignore_errors=True)
    building = seconds("build", "jargon-train/6", "--store", built) / seconds("transcribe", "jargon-train/6")
    stores = {"small": store_of(bench, "jargon"), "large": _large_store(bench)}
    alone = seconds("transcribe", "jargon-dev")
    extra = {
        name: seconds("transcribe", "jargon-dev", "--store", own) / alone - 1 for name, own in stores.items()
    }
    return {"costs": figures(building=building, **extra)}


def _large_store(bench: Bench) -> Path:
    if not (location := bench.work / "jargon-large").joinpath("manifest.json").exists():
        base = read_store(str(store_of(bench, "jargon")))
        real = [one for shard in base.manifest.shards for one in read_stored(base, shard)]
        grown(base, location, LARGE_HOURS, _copies(real))
    return location


def _copies(real: Sequence[StoredSteps]) -> Iterator[StoredSteps]:
    """The real utterances, and then synthetic ones without end: each one's frames mixed with those of other speech."""
    yield from real
    others, random = unpacked(np.concatenate([one.frames for one in real])), np.random.default_rng(0)
    others -= (mean := others.mean(axis=0))
    for copy in count(1):
        for one in real:
            other = others[random.integers(len(others) - len(one.frames)) :][: len(one.frames)]
            frames = mean + _KEPT * (unpacked(one.frames) - mean) + (1 - _KEPT**2) ** 0.5 * other
            utterance = replace(one.segment.utterance, id=f"{one.segment.utterance.id}-{copy}")
            yield one._replace(segment=replace(one.segment, utterance=utterance), frames=packed(frames))
