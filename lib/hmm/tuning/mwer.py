"""Minimum word error rate training: a method's weights for the fewest expected errors.

A path's cost is linear in the weights. So each held-out utterance is boiled down to an N-best list
with its features and errors, and the weights are then fitted without decoding again.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from soundalike.hmm.acoustic_scores import mix
from soundalike.hmm.acoustics.states import SILENCE, States
from soundalike.hmm.config import Config
from soundalike.hmm.decode.garbage import share_of_garbage
from soundalike.hmm.decode.graph import NONE
from soundalike.hmm.decode.lattice import Lattice, arc_costs, best_path
from soundalike.hmm.hypothesis import LatticePath
from soundalike.hmm.language.new_words import BEGINS, is_letter, position_of, words_among
from soundalike.hmm.second_pass import arc_features
from soundalike.scoring.edits import count_character_errors, count_errors

_DRAWS = 50
# Every other weight is positive.
_SIGNED = ("word_cost", "new_word_cost", "silence_cost", "extra_word_cost", "extra_silence_cost")
_SIGNED_SPREAD, _SPREAD = 2.0, 0.6  # of the draws and of the prior; the second in log units
_SIGNED_REACH, _REACH = 0.8, 1.5  # of one fit, in those spreads
_LETTER_WEIGHT = 2.0  # character error rates run lower
_SHARPNESS = 0.8  # of the soft choice between paths


class NBestEntry(NamedTuple):
    words: tuple[str, ...]
    errors: float
    fixed: float  # the part of its cost that is not being tuned
    features: Mapping[str, float]  # by the name of the setting that multiplies each


def nbest(
    config: Config,
    best: LatticePath,
    states: States,
    names: Sequence[str],
    reference: Sequence[str],
    by_letter: bool,
) -> list[NBestEntry]:
    """The best paths of the lattice under weights drawn around the present ones, for the method's last pass."""
    lattice, matched, first, second = best.lattice, best.matched, config.first_pass, config.rescoring
    if matched:
        fixed = first.graph_costs(lattice)
        columns = arc_features(lattice, matched) | {"template_weight": matched.best}
    else:
        guide = first.with_garbage(mix([*config.weights.values()], best.scores), states)
        fixed = lattice.language
        scores = zip(config.weights, best.scores, strict=True)
        columns = {
            name: arc_costs(lattice, guide, share_of_garbage(one.matrix, guide)) for name, one in scores
        }
        columns |= {"word_cost": lattice.word != NONE, "silence_cost": lattice.unit == SILENCE}
        if first.spells:
            begins = np.array(
                [*(is_letter(name) and bool(position_of(name) & BEGINS) for name in names), False]
            )
            columns["new_word_cost"] = begins[lattice.word]
            fixed = fixed - first.new_word_cost * columns["new_word_cost"]
    found = {}
    for path in (best.path, *_drawn_paths(lattice, fixed, columns, config)):
        words = tuple(word for word, _ in words_among([names[token] for token in lattice.words(path)]))
        if words in found or not len(path) or lattice.time[-1] < len(best.scores[0].matrix):
            continue
        features = {name: float(column[path].sum()) for name, column in columns.items()}
        if matched:
            chain = second.chain_over(first, lattice, matched, path)
            features = second.chain_features(lattice, matched, chain)
        cost = float(fixed[path].sum()) + lattice.closing_cost(path)
        found[words] = NBestEntry(words, loss(reference, words, by_letter), cost, features)
    return list(found.values())


def loss(reference: Sequence[str], words: Sequence[str], by_letter: bool) -> float:
    """Word errors; or with ``by_letter`` their mean with character errors, in words of the reference's length.

    By word errors alone, a word that is nearly right is no better than saying nothing.
    """
    errors = count_errors(reference, words).errors
    (wrong, characters) = count_character_errors(reference, words) if by_letter else (0, 0)
    return (errors + _LETTER_WEIGHT * wrong * len(reference) / characters) / 2 if characters else errors


def _drawn_paths(
    lattice: Lattice, fixed: np.ndarray, columns: Mapping[str, np.ndarray], config: Config
) -> Iterator[np.ndarray]:
    features = np.column_stack(list(columns.values())).astype(np.float64)
    random = np.random.default_rng(len(fixed))
    for draw in range(_DRAWS):
        costs = fixed + features @ _moved(config, list(columns), random.normal(size=len(columns)))
        # Noise on the words brings out paths that no weights favour, but that are close.
        yield best_path(
            lattice, costs + (draw % 2) * random.normal(0, 2, len(costs)) * (lattice.word != NONE)
        )


def fit_weights(
    start: Config,
    tried: Config,
    pools: Sequence[Sequence[NBestEntry]],
    usual_weight: float,
    held: Collection[str] = (),
) -> Config:
    """``pools`` holds each utterance's entries. Where they say little, the weights stay near ``start``.

    The entries say nothing of weights far from those ``tried``, so the result stays within reach of them.
    A positive weight that starts at 0 stays there, and those that are ``held`` stay too.
    """
    from scipy.optimize import minimize

    pools = [pool for pool in pools if len({entry.errors for entry in pool}) > 1]
    if not pools:
        return start
    names = list(pools[0][0].features)
    owner = np.repeat(np.arange(len(pools)), [len(pool) for pool in pools])
    first = np.flatnonzero(np.diff(owner, prepend=-1))
    table = np.array([[r.errors, r.fixed, *(r.features[n] for n in names)] for pool in pools for r in pool])
    errors, fixed, features = table[:, 0], table[:, 1], table[:, 2:] - table[first[owner], 2:]

    def config_at(steps: np.ndarray) -> Config:
        return start.changed(dict(zip(names, _moved(start, names, steps).tolist(), strict=True)))

    def risk(steps: np.ndarray) -> float:
        # Scaling all weights up would lower the risk by hardening the choice, with no path changing.
        scale = _SHARPNESS * 2 / (1 + config_at(steps).acoustic_weight / usual_weight)
        costs = scale * (fixed + features @ _moved(start, names, steps))
        odds = np.exp(np.minimum.reduceat(costs, first)[owner] - costs)
        expected = np.add.reduceat(odds * errors, first) / np.add.reduceat(odds, first)
        return expected.sum() + np.square(steps).sum() / 2

    now, then = (np.array([config.values[name] for name in names]) for config in (tried, start))
    signed = np.array([name in _SIGNED for name in names])
    here = np.where(
        signed, (now - then) / _SIGNED_SPREAD, np.log((np.abs(now) + 1e-9) / (np.abs(then) + 1e-9)) / _SPREAD
    )
    reach = np.where(signed, _SIGNED_REACH, _REACH) * [name not in held for name in names]
    bounds = list(zip(here - reach, here + reach, strict=True))
    fitted = config_at(minimize(risk, here, method="L-BFGS-B", bounds=bounds).x)
    return fitted.changed({name: f"{fitted.values[name]:.3g}" for name in names if name not in held})


def _moved(config: Config, names: Sequence[str], steps: np.ndarray) -> np.ndarray:
    values, signed = np.array([config.values[name] for name in names]), [name in _SIGNED for name in names]
    return np.where(signed, values + _SIGNED_SPREAD * steps, values * np.exp(_SPREAD * steps))
