"""Tune a method's weights for the fewest expected word errors.

A path's cost is linear in the weights. So each held-out utterance is boiled down to a few rival paths
with their features and errors, and the weights are then fitted without decoding again.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from soundalike.acoustics.states import SILENCE
from soundalike.decode.lattice import arc_costs, best_path
from soundalike.decode.network import NONE
from soundalike.recognition.hearing import Hearing
from soundalike.recognition.passes import first_pass
from soundalike.recognition.scorers import SCORERS, mixed_scores, weights_of
from soundalike.recognition.settings import Settings
from soundalike.scoring.edits import count_errors

_DRAWS = 60
_COSTS = ("word_cost", "silence_cost")  # may be negative; every other weight is positive
_COST_SPREAD, _WEIGHT_SPREAD = 3.0, 0.6  # of the draws and of the prior; the second in log units
_SHARPNESS = 0.8  # of the soft choice between paths


class Rival(NamedTuple):
    words: tuple[str, ...]
    errors: int
    language: float
    features: Mapping[str, float]  # by the name of the setting that multiplies each


def rivals(hearing: Hearing, settings: Settings, reference: Sequence[str]) -> list[Rival]:
    """The best paths of the lattice under weights drawn around the present ones."""
    lattice, guide = hearing.step(first_pass, settings), mixed_scores(hearing, settings)
    columns = {
        name: arc_costs(lattice, guide, SCORERS[name].scores(hearing, settings))
        for name in weights_of(settings)
    }
    columns |= {"word_cost": lattice.word != NONE, "silence_cost": lattice.unit == SILENCE}
    features = np.column_stack(list(columns.values())).astype(np.float64)
    random, found = np.random.default_rng(len(guide)), {}
    for draw in range(_DRAWS):
        steps = random.normal(size=len(columns)) * bool(draw)
        costs = lattice.language + features @ _moved(settings, list(columns), steps)
        # Noise on the words brings out rivals that no weights favour, but that are close.
        costs += (draw % 2) * random.normal(0, 2, len(costs)) * columns["word_cost"]
        path = best_path(lattice, costs)
        words = tuple(hearing.model.language.words[word] for word in lattice.words(path))
        if words not in found and (len(path) == 0 or lattice.time[lattice.target[path[-1]]] == len(guide)):
            language = lattice.language[path].sum() + lattice.closing_cost(path)
            totals = dict(zip(columns, features[path].sum(axis=0).tolist(), strict=True))
            found[words] = Rival(words, count_errors(reference, words).errors, float(language), totals)
    return list(found.values())


def fit_weights(start: Settings, pools: Sequence[Sequence[Rival]], usual_weight: float) -> Settings:
    """``pools`` holds each utterance's rivals. Where they say little, the weights stay near ``start``."""
    from scipy.optimize import minimize

    pools = [pool for pool in pools if len({rival.errors for rival in pool}) > 1]
    if not pools:
        return start
    names = list(pools[0][0].features)
    owner = np.repeat(np.arange(len(pools)), [len(pool) for pool in pools])
    first = np.flatnonzero(np.diff(owner, prepend=-1))
    table = np.array(
        [[r.errors, r.language, *(r.features[n] for n in names)] for pool in pools for r in pool]
    )
    errors, language, features = table[:, 0], table[:, 1], table[:, 2:] - table[first[owner], 2:]
    acoustic = np.array([name in SCORERS for name in names])

    def risk(steps: np.ndarray) -> float:
        weights = _moved(start, names, steps)
        # Scaling all weights up would lower the risk by hardening the choice, with no path changing.
        costs = (
            (language + features @ weights) * _SHARPNESS * 2 / (1 + weights[acoustic].sum() / usual_weight)
        )
        odds = np.exp(np.minimum.reduceat(costs, first)[owner] - costs)
        expected = np.add.reduceat(odds * errors, first) / np.add.reduceat(odds, first)
        return expected.sum() + np.square(steps).sum() / 2

    steps = minimize(risk, np.zeros(len(names)), method="L-BFGS-B", bounds=[(-5, 5)] * len(names)).x
    fitted: dict[str, Any] = {
        n: float(f"{v:.3g}") for n, v in zip(names, _moved(start, names, steps), strict=True)
    }
    return replace(start, **fitted)


def _moved(settings: Settings, names: Sequence[str], steps: np.ndarray) -> np.ndarray:
    values, is_cost = np.array([getattr(settings, name) for name in names]), np.isin(names, _COSTS)
    return np.where(is_cost, values + _COST_SPREAD * steps, values * np.exp(_WEIGHT_SPREAD * steps))
