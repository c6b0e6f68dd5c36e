"""The server on loopback: under load, beside `Recogniser`, and killed."""

import random
import re
import shutil
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from statistics import median

import httpx
import psutil
from harness import IN_PROCESS, Bench, Results, figures, soundalike, stored

from soundalike import Recogniser, check
from soundalike.audio.read import probe_audio
from soundalike.corpus.utterance import Utterance

CLIENTS, SECONDS, KILLS = 8, 600, 20
_CORRECT_EVERY = 30  # seconds


@contextmanager
def _serving(store: Path) -> Iterator[tuple[httpx.Client, psutil.Popen]]:
    command = [sys.executable, "-m", "soundalike", "serve", "--store", store, "--port", "0"]
    with psutil.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            address = next(
                found[0] for line in process.stderr if (found := re.search(r"http://127\S+", line))
            )
            threading.Thread(target=process.stderr.read, daemon=True).start()
            with httpx.Client(base_url=f"{address}/v1/", timeout=300, trust_env=False) as client:
                yield client, process
        finally:
            with suppress(psutil.NoSuchProcess):
                process.kill()


def _post(client: httpx.Client, path: str, one: Utterance) -> httpx.Response:
    fields = {"text": one.text} if path == "corrections" else {}
    return client.post(path, files={"file": Path(one.audio).read_bytes()}, data=fields)


def _store(bench: Bench) -> Path:
    return bench.copy(stored(bench, "served-start", bench.table("jargon-train/40")), "served")


def _lasting(bench: Bench, name: str, low: float, high: float) -> list[tuple[Utterance, float]]:
    return [
        (one, seconds)
        for one in bench.utterances(name)
        if low <= (seconds := probe_audio(one).duration) <= high
    ]


def load(bench: Bench) -> Results:
    """The batch command gets the same clips and cores, and its start-up is taken off."""
    clips = _lasting(bench, "jargon-dev", 0, 28)
    corrections = iter(_lasting(bench, "jargon-train", 5, 12)[1::2])
    store = _store(bench)
    runs = [
        soundalike("transcribe", *(one.audio for one, _ in own), "--store", store, *IN_PROCESS, cold=True)
        for own in (clips[:1], clips[:1], clips[::3])
    ]
    batch = sum(seconds for _, seconds in clips[3::3]) / (runs[2].seconds - runs[1].seconds)
    with _serving(store) as (client, process), ThreadPoolExecutor(CLIENTS) as pool:
        started, turns, memory, statuses = time.monotonic(), count(), [], []

        def ask(_: int) -> float:
            done = 0.0
            while time.monotonic() < started + SECONDS:
                one, seconds = clips[next(turns) % len(clips)]
                statuses.append(_post(client, "audio/transcriptions", one).status_code)
                done += seconds
            return done

        asked = pool.map(ask, range(CLIENTS))
        for n in range(1, SECONDS // _CORRECT_EVERY):
            time.sleep(max(0, started + n * _CORRECT_EVERY - time.monotonic()))
            memory.append(process.memory_info().rss / 1e9)
            statuses.append(_post(client, "corrections", next(corrections)[0]).status_code)
        speed, quarter = sum(asked) / (time.monotonic() - started), len(memory) // 4
    print(memory)
    failures = sum(status != 200 for status in statuses)
    (early, late) = map(median, (memory[quarter : 2 * quarter], memory[-quarter:]))
    return {
        "load": figures(
            requests=len(statuses), failures=failures, share=speed / batch, early_gb=early, late_gb=late
        )
    }


def latency(bench: Bench) -> Results:
    extra, correcting, store = [], [], _store(bench)
    with _serving(store) as (client, _), Recogniser(store) as recogniser:
        for one, _ in _lasting(bench, "jargon-dev", 0, 6)[:31]:
            times = [time.monotonic()]
            for call in (
                lambda one=one: _post(client, "audio/transcriptions", one),
                lambda one=one: recogniser.transcribe(one.audio),
            ):
                call()
                times.append(time.monotonic())
            extra.append(2 * times[1] - times[0] - times[2])
        for one, _ in _lasting(bench, "jargon-train", 9.5, 10.5)[1:10]:
            correcting.append(_post(client, "corrections", one).raise_for_status().elapsed.total_seconds())
    return {
        "latency": figures(
            extra_ms=1000 * median(extra[1:]), correction=median(correcting), slowest=max(correcting)
        )
    }


def kills(bench: Bench) -> Results:
    """It starts with no store, and is killed at seeded times while it takes one correction after another.

    The time counts from its start in every fourth life, and from its first answer in the others.
    """
    shutil.rmtree(store := bench.work / "killed", ignore_errors=True)
    corrections = iter(_lasting(bench, "jargon-train", 2, 5))
    answered, lost, draws = set(), 0, random.Random(0)

    def correct(client: httpx.Client) -> bool:
        if (response := _post(client, "corrections", next(corrections)[0])).is_success:
            answered.add(response.json()["id"])
        return response.is_success

    for n in range(KILLS + 1):
        with _serving(store) as (client, process), suppress(httpx.TransportError):
            lost += len(answered - {one["id"] for one in client.get("corrections").json()["data"]})
            while (n % 4 or n == KILLS) and not correct(client):
                pass
            if n < KILLS:
                threading.Timer(draws.uniform(0.2, 4), process.kill).start()
                while True:
                    correct(client)
    return {"kills": figures(answered=len(answered), lost=lost, damaged=len(check(store=store)))}
