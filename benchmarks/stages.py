"""Where the time goes on one core, beside each stage's limit; and errors against speed."""

import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import onnxruntime
from harness import Bench, main
from listening import listening, speech_of

from soundalike import clock
from soundalike.audio.read import RATE, read_audio
from soundalike.decode.beam import VISITED
from soundalike.jobs.steps.on_demand import open_for
from soundalike.jobs.steps.resolve import MethodRequest, resolve
from soundalike.language.text import normalise
from soundalike.pretrained.onnx_graph import OnnxGraph
from soundalike.recognition import pipeline
from soundalike.recognition.acoustic_scores import mix
from soundalike.recognition.config import Config
from soundalike.recognition.model import Model
from soundalike.retrieval.neighbours import LISTS_PER_PROBE
from soundalike.scoring.edits import ErrorCounts, count_errors
from soundalike.stages import Sharing, directly

_PROFILED = 5  # one utterance in this many
_STAGES = {
    "features_of": "features",
    "frames": "features",
    "find_neighbours": "neighbours",
    "log_likelihoods": "mixtures",
    "posteriors": "posteriors",
    "_posteriors": "posteriors",
    "first_pass": "mixing and first pass",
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
        graph = OnnxGraph()
        model = graph.serialise(["x"], {"y": graph.linear("x", right, None, quantise=quantise)})
        session = onnxruntime.InferenceSession(model, options)
        seconds = min(_timed(session.run, None, {"x": left})[1] for _ in range(30))
        print(
            f"{8 if quantise else 32}-bit: {len(left) * right.size / seconds / 1e9:.0f} G multiplications a second"
        )


def _multiplications(model: Model, config: Config, frames: int) -> dict[str, float]:
    """For each frame. The encoder's are those of wav2vec2's base model; index lists are taken to be equally long, and their centroids left out."""
    index, lists = model.quantiser, LISTS_PER_PROBE * config.values["probes"]
    counts = {
        "neighbours": index.width * lists * model.shards.frames / index.count,
        "mixtures": 2 * model.mixtures.means.size,
    }
    if config.values["tdnn_weight"]:
        arrays = model.parts.arrays(config.smoother.tdnn.part)
        counts["posteriors"] = sum(array.size for array in arrays.values())
    if model.front_end.kind == "wav2vec2":
        convolutions = 512 * (64 * 10 + 512 * (3 * (32 + 16 + 8 + 4) + 2 * (2 + 1)))
        layers = 12 * 768 * (12 * 768 + 2 * frames)
        counts["features"] = convolutions + 768 * (512 + 48 * 128) + layers
    return counts


def _profile(bench: Bench, store: Path) -> None:
    spent, work, seconds, visited = Counter[str](), Counter[str](), 0.0, 0

    def timing(stage: Callable[..., Any], *arguments: Any) -> Any:
        """A stage is not charged for those within it."""
        before = spent.total()
        result, cost = _timed(stage, *arguments)
        spent.update({_STAGES.get(stage.__name__, "other"): cost - (spent.total() - before)})
        return result

    with listening(store) as (model, config):
        utterances, labelling = bench.utterances("libri-dev")[::_PROFILED], config.labelling(model)
        pipeline.recognise(model, config, speech_of(model, utterances[0])[0], model.front_end.extract)
        for utterance in utterances:
            samples, reading = _timed(read_audio, utterance, print)
            speech, detecting = _timed(pipeline.detect_speech, samples, 0.0)
            spent.update({"audio": reading, "speech detection": detecting})
            timing(pipeline.recognise, model, config, speech, model.front_end.extract, timing)
            frames, weights = (
                model.frames(speech_of(model, utterance)[1](samples)),
                [*config.weights.values()],
            )
            work.update(
                {name: n * len(frames) for name, n in _multiplications(model, config, len(frames)).items()}
            )
            scores = mix(weights, pipeline.search(model, config, frames, None, directly).scores)
            limits = config.first_pass.search_settings(model, labelling, sum(weights))
            buffers, searching = _timed(config.first_pass.decoder(model, labelling).search, scores, limits)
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
    points = {}
    for method, changes in _POINTS:
        name = ", ".join([method, *(f"{key} {value}" for key, value in changes.items())])
        with open_for(store, request := MethodRequest(method, changes), None, None) as opened:
            points[name] = resolve(opened, request)
    counts, spent, seconds = dict.fromkeys(points, ErrorCounts()), Counter[str](), 0.0
    with listening(store) as (model, config):
        for utterance in bench.utterances("libri-dev"):
            (speech, extract), run = speech_of(model, utterance), Sharing()
            pipeline.recognise(model, config, speech, extract)  # fills the cache
            seconds += len(speech.samples) / RATE
            for name, point in points.items():
                started, words = (
                    clock.cpu_seconds(),
                    pipeline.recognise(model, point, speech, extract, run).words,
                )
                spent.update({name: clock.cpu_seconds() - started})
                counts[name] += count_errors(normalise(utterance.text or ""), [one.word for one in words])
    for name in points:
        print(
            f"{store.name}, {name}: {counts[name].wer:.2%}, {1000 * spent[name] / seconds:.0f} ms a second after features"
        )


def curve(bench: Bench) -> None:
    for front_end in ("wav2vec2", "mfcc"):
        _curve(bench, bench.store("libri", front_end))


if __name__ == "__main__":
    main(machine, profile, curve)
