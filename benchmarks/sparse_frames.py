"""Sparse codes against neighbours on the paper's own frames: log mel energies, which no LDA has sorted by state.

The stores are those of recipes/sparse-2009.toml, with their labels as they are and their frames swapped in memory.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from harness import Bench, Results
from papers import recipe_of

from soundalike.cluster.connect import connect
from soundalike.cluster.holder import LocalShards
from soundalike.cluster.runner import Runner
from soundalike.corpus.segment import Segment
from soundalike.corpus.utterance import Utterance
from soundalike.hmm.engine import search, words_of
from soundalike.hmm.features.front_ends import front_end_of
from soundalike.hmm.model import Model
from soundalike.hmm.scorers.acoustic_model import LoadedShards
from soundalike.hmm.tuning.select import Tuner
from soundalike.jobs.steps.choose import MethodRequest
from soundalike.jobs.steps.features import features_of
from soundalike.jobs.steps.probe import probe_all
from soundalike.jobs.steps.recipe import RUN, read_recipe
from soundalike.jobs.steps.resolve import resolve
from soundalike.jobs.steps.trainer import Trainer
from soundalike.jobs.sweep import _stores
from soundalike.scoring.evaluation import Evaluation
from soundalike.scoring.utterance import ScoredUtterance
from soundalike.stages import directly
from soundalike.storage.store import Store, read_store

# Chosen on the spliced digits' training takes. Raw windows are much alike, so a code needs a lower penalty.
SOLVERS: dict[str, dict[str, Any]] = {"signed": {"penalty": 0.001, "rounds": 4}, "nearest": {}}


def unprojected(bench: Bench) -> Results:
    recipe, rows = read_recipe(str(recipe_of(bench, "sparse-2009"))), defaultdict(list)
    papers_best = next(one for one in recipe.decodes if one["window"] == 10)
    settings = {key: value for key, value in papers_best.items() if key not in RUN}
    with connect("none", 1, lambda: True) as runner:
        for corpus in recipe.corpora:
            for location, test in _stores(
                runner, str(bench.work / "sparse-2009"), corpus, recipe.builds[0], False
            ):
                for solver, row in _scored(runner, read_store(location), settings, test):
                    rows[f"{corpus.name} {solver}"].append(row)
    return {name: Evaluation(tuple(own), "sparse", 0, 0) for name, own in rows.items()}


def _scored(
    runner: Runner, store: Store, settings: dict[str, Any], test: Sequence[Utterance]
) -> Iterator[tuple[str, ScoredUtterance]]:
    trainer = Trainer(runner, store)
    held_out, model = (_raw_model(one, trainer.segments) for one in (trainer.held_out_store(store), store))

    def gather(function: Callable[..., Any], *arguments: Any) -> list[Any]:
        return [function(held_out, segment, mask, *arguments) for segment, mask in trainer.held_out]

    cells = [settings | {"solver": solver} | own for solver, own in SOLVERS.items()]
    tuner = Tuner(gather, front_end_of(store).frame_seconds, store.fitted.words, ())
    tuned = tuner.adjusted([(resolve(store, MethodRequest("sparse", cell)), cell.keys()) for cell in cells])
    for segment in probe_all(runner, test):
        one, frames = segment.utterance, _raw(store, segment).astype(np.float32)
        for solver, config in zip(SOLVERS, tuned, strict=True):
            words = words_of(model, config, search(model, config, frames, None, directly))
            said = tuple(store.orthography.words(one.text or ""))
            yield solver, ScoredUtterance(one.id, one.speaker, one.gender, said, tuple(w.word for w in words))


def _raw(store: Store, segment: Segment) -> np.ndarray:
    return features_of(segment, front_end_of(store)).values.astype(np.float16)


def _raw_model(store: Store, segments: Sequence[Segment]) -> Model:
    shards, frames = LocalShards(store), np.concatenate([_raw(store, one) for one in segments])
    assert len(frames) == shards.frames
    shards.map(setattr, "frames", frames)
    return Model(store).serving(LoadedShards.of(shards, store.fitted.states, store.counts))
