"""Recognise one isolated word or phrase, by DTW and sparse word posteriors (Bahaadini et al. 2014, section 3)."""

from dataclasses import dataclass
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from soundalike.arrays import group_by, offsets_of
from soundalike.divergence import SCALE, divergences
from soundalike.hmm.decode.lattice import best_path, nbest_lattice
from soundalike.hmm.hypothesis import LatticePath
from soundalike.hmm.model import Model
from soundalike.hmm.scorers.acoustic_model import per_model
from soundalike.hmm.templates.table import template_table
from soundalike.retrieval.exemplars import Exemplars
from soundalike.settings import setting
from soundalike.sparse.coding import WINDOW_STEP, Solver
from soundalike.sparse.word_posteriors import WordDictionary
from soundalike.stages import StageRunner
from soundalike.templates.whole_words import whole_costs

_SHARPNESS = 20.0  # turns scores from 0 to 1 into costs like a language model's, for confidence


@dataclass(frozen=True)
class WholeWords:
    dtw_weight: float = setting(0.0, "Of the nearest recording by DTW")
    code_weight: float = setting(0.0, "Of the sparse word posteriors")
    contexts: str = setting("5+15", "Their frames on each side, joined by +; five of each are stacked")
    solver: Solver = Solver()
    window_step: int = WINDOW_STEP()

    @property
    def on(self) -> bool:
        return bool(self.dtw_weight or self.code_weight)


class _Example(NamedTuple):
    text: tuple[str, ...]
    frames: np.ndarray
    words: np.ndarray  # rows of a template table


class _Examples(NamedTuple):
    each: list[_Example]
    phrase: np.ndarray  # [examples]: the same number for the same text
    frames: np.ndarray  # of all, end to end


def nearest_phrase(model: Model, own: WholeWords, frames: np.ndarray, run: StageRunner) -> LatticePath:
    """Every phrase is an entry of an N-best list, and cites its nearest recording."""
    examples, distances = _examples(model), run(_warped, model, frames)
    order, first = group_by(examples.phrase, 0)
    nearest = np.array([rows[distances[rows].argmin()] for rows in np.split(order, first[1:-1])])
    costs = own.dtw_weight * distances[nearest] / max(distances[nearest].mean(), 1e-9)
    if own.code_weight:
        dictionaries = (_dictionary(model, int(context)) for context in own.contexts.split("+"))
        coded = run(_posteriors, frames), own.solver, own.window_step
        fused = [run(WordDictionary.posteriors, one, *coded) for one in dictionaries]
        costs -= own.code_weight * np.mean(fused, axis=0)
    entries, ids = [examples.each[n] for n in nearest], model.language(None).ids
    texts = [[ids[word] for word in entry.text] for entry in entries]
    lattice, places = nbest_lattice(texts, _SHARPNESS * (costs - costs.min()), len(frames))
    path = best_path(lattice, lattice.acoustic)
    chain = np.concatenate([entry.words for entry in entries])[places[path]]
    return LatticePath(lattice, lattice.acoustic, path, chain=chain)


def _own_examples(exemplars: Exemplars) -> list[_Example]:
    rows, words = template_table(exemplars, True, ()), exemplars.words
    first = np.searchsorted(words.utterance, np.arange(len(exemplars.first_frame)))
    return [
        _Example(
            tuple(exemplars.spellings[unit] for unit in words.unit[low:high]),
            exemplars.frames[words.start[low] : words.end[high - 1]],
            rows[low:high],
        )
        for low, high in pairwise(first)
    ]


@per_model
def _examples(model: Model) -> _Examples:
    each, numbers = list(chain(*model.shards.map(_own_examples))), dict[tuple[str, ...], int]()
    phrase = np.array([numbers.setdefault(example.text, len(numbers)) for example in each])
    return _Examples(each, phrase, np.concatenate([example.frames for example in each], dtype=np.float32))


def _warped(model: Model, frames: np.ndarray) -> np.ndarray:
    examples = _examples(model)
    first = offsets_of(len(example.frames) for example in examples.each)
    return np.maximum(whole_costs(divergences(frames, examples.frames), first), 0)


@per_model
def _dictionary(model: Model, context: int) -> WordDictionary:
    examples = _examples(model)
    return WordDictionary([_posteriors(one.frames) for one in examples.each], examples.phrase, context)


def _posteriors(frames: np.ndarray) -> np.ndarray:
    return np.square(frames.astype(np.float32) / np.float32(SCALE))
