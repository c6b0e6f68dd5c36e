"""Where the time goes on one core, beside each stage's limit; and errors against speed."""

import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import onnxruntime
from harness import Bench, main
from listening import hearing_of, listening

from soundalike.audio.read import RATE, read_audio
from soundalike.decode.beam import VISITED
from soundalike.features.onnx_graph import Graph
from soundalike.jobs.choosing import settings_for
from soundalike.language.text import normalise
from soundalike.recognition.decoders import decoder_of
from soundalike.recognition.first_pass import search_settings
from soundalike.recognition.hearing import Hearing
from soundalike.recognition.passes import recognise
from soundalike.recognition.recipes import DelayRecipe
from soundalike.recognition.scorers import mixed_scores
from soundalike.recognition.settings import Settings
from soundalike.scoring.edits import ErrorCounts, count_errors
from soundalike.storage.store import read_store

_PROFILED = 5  # one utterance in this many
_STAGES = {
    "neighbours": "neighbours",
    "log_likelihoods": "mixtures",
    "smooth_posteriors": "posteriors",
    "_decode": "mixing and first pass",
}
_POINTS: list[tuple[str, dict[str, object]]] = [
    ("hmm", {}),
    ("knn+hmm", {}),
    ("best", {"beam": 6, "probes": 2}),
    ("best", {"beam": 9, "probes": 4}),
    ("best", {"beam": 11, "probes": 4}),
    ("best", {}),
    ("best", {"beam": 16, "probes": 32}),
]


def _timed(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    started = time.process_time()
    return function(*arguments), time.process_time() - started


def machine(_: Bench) -> None:
    """Products of the size of the encoder's largest."""
    left, right = (np.random.default_rng(0).random(shape, np.float32) for shape in ((400, 768), (768, 3072)))
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    for quantise in (False, True):
        graph = Graph()
        model = graph.serialise(["x"], {"y": graph.linear("x", right, None, quantise=quantise)})
        session = onnxruntime.InferenceSession(model, options)
        seconds = min(_timed(session.run, None, {"x": left})[1] for _ in range(30))
        print(
            f"{8 if quantise else 32}-bit: {len(left) * right.size / seconds / 1e9:.0f} G multiplications a second"
        )


def _multiplications(hearing: Hearing, settings: Settings) -> dict[str, float]:
    """For each frame. The encoder's are those of wav2vec2's base model; index lists are taken to be equally long."""
    model, index = hearing.model, hearing.model.quantiser
    stored = sum(hearing.recogniser.shards.map(lambda exemplars: len(exemplars.labels)))
    counts = {
        "neighbours": index.d * (index.nlist + settings.probes * stored / index.nlist),
        "mixtures": 2 * model.mixtures.means.size,
    }
    if settings.tdnn_weight:
        arrays = model.parts.arrays(DelayRecipe(settings.tdnn_hours).part)
        counts["posteriors"] = sum(array.size for array in arrays.values())
    if model.front_end.kind == "wav2vec2":
        convolutions = 512 * (64 * 10 + 512 * (3 * (32 + 16 + 8 + 4) + 2 * (2 + 1)))
        layers = 12 * 768 * (12 * 768 + 2 * len(hearing.frames))
        counts["features"] = convolutions + 768 * (512 + 48 * 128) + layers
    return counts


def _profile(bench: Bench, store: Path) -> None:
    spent, work, seconds, visited = Counter[str](), Counter[str](), 0.0, 0
    with listening(store) as (recogniser, settings):
        model, utterances = recogniser.model, bench.utterances("libri-dev")[::_PROFILED]
        model.front_end.extract(np.ones(RATE, np.float32))
        recognise(hearing_of(recogniser, utterances[0]), settings)
        for utterance in utterances:
            samples, reading = _timed(read_audio, utterance, print)
            features, extracting = _timed(model.front_end.extract, samples)
            frames, projecting = _timed(model.frames, features)
            spent.update({"audio": reading, "features": extracting + projecting})
            hearing = Hearing(recogniser, frames, letters=model.letters(features))
            for (step, _), cost in hearing.billed(recognise, settings)[1].items():
                spent.update({_STAGES.get(step.__name__, "other"): cost})
            work.update({name: n * len(frames) for name, n in _multiplications(hearing, settings).items()})
            scores, limits = mixed_scores(hearing, settings), search_settings(hearing, settings)
            buffers, searching = _timed(decoder_of(model, settings).search, scores, limits)
            spent.update({"first pass": searching, "mixing and first pass": -searching})
            visited += buffers.counts[VISITED] * model.states.parts
            seconds += len(samples) / RATE
    spent["mixing and lattice"] = spent.pop("mixing and first pass")
    for name, cost in spent.most_common():
        rate = f", {work[name] / cost / 1e9:.1f} G multiplications a second" if name in work else ""
        print(
            f"{store.name}, {name}: {1000 * cost / seconds:.1f} ms a second, {cost / spent.total():.0%}{rate}"
        )
    print(f"{store.name}, first pass: {visited / spent['first pass'] / 1e6:.0f} M states a second")


def profile(bench: Bench) -> None:
    for front_end in ("wav2vec2", "mfcc"):
        _profile(bench, bench.store("libri", front_end))


def _curve(bench: Bench, store: Path) -> None:
    """Each point is charged for every step that it rests on, though they share them."""
    opened, points = read_store(str(store)), {}
    for method, changes in _POINTS:
        name = ", ".join([method, *(f"{key} {value}" for key, value in changes.items())])
        points[name] = settings_for(opened, method, changes)
    counts, spent, seconds = dict.fromkeys(points, ErrorCounts()), Counter[str](), 0.0
    with listening(store) as (recogniser, settings):
        utterances = bench.utterances("libri-dev")
        recognise(hearing_of(recogniser, utterances[0]), settings)
        for utterance in utterances:
            hearing = hearing_of(recogniser, utterance)
            seconds += len(hearing.frames) * recogniser.model.front_end.frame_seconds
            for name, point in points.items():
                heard, bill = hearing.billed(recognise, point)
                counts[name] += count_errors(normalise(utterance.text or ""), [one.word for one in heard])
                spent.update({name: sum(bill.values())})
    for name in points:
        print(
            f"{store.name}, {name}: {counts[name].wer:.2%}, {1000 * spent[name] / seconds:.0f} ms a second after features"
        )


def curve(bench: Bench) -> None:
    for front_end in ("wav2vec2", "mfcc"):
        _curve(bench, bench.store("libri", front_end))


if __name__ == "__main__":
    main(machine, profile, curve)
