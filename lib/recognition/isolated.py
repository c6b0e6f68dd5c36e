"""Recognise one isolated word or phrase, by DTW and sparse word posteriors (Bahaadini et al. 2014, section 3)."""

from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from soundalike.arrays import group_by, offsets_of
from soundalike.decode.lattice import Lattice, best_path
from soundalike.divergence import SCALE, divergences
from soundalike.recognition.hearing import Hearing, Recogniser
from soundalike.recognition.reading import Reading
from soundalike.recognition.settings import Settings
from soundalike.search.exemplars import Exemplars
from soundalike.sparse.coding import Problem
from soundalike.sparse.word_posteriors import WordDictionary
from soundalike.templates.table import template_table
from soundalike.templates.whole_words import whole_costs

_SHARPNESS = 20.0  # turns scores from 0 to 1 into costs like a language model's, for confidence


class _Example(NamedTuple):
    text: tuple[str, ...]
    frames: np.ndarray
    words: np.ndarray  # rows of a template table


class _Examples(NamedTuple):
    each: list[_Example]
    phrase: np.ndarray  # [examples]: the same number for the same text
    frames: np.ndarray  # of all, end to end


def isolated_word(hearing: Hearing, s: Settings) -> Reading:
    examples, distances = hearing.model.memo(_examples, hearing.recogniser), hearing.step(_warped)
    order, first = group_by(examples.phrase, 0)
    nearest = np.array([own[distances[own].argmin()] for own in np.split(order, first[1:-1])])
    costs = s.dtw_weight * distances[nearest] / max(distances[nearest].mean(), 1e-9)
    if s.code_weight:
        problem = Problem(s.solver, s.penalty, s.nonzeros, s.rounds, s.offers)
        fused = [
            hearing.step(_word_posteriors, int(context), problem, s.window_step)
            for context in s.contexts.split("+")
        ]
        costs -= s.code_weight * np.mean(fused, axis=0)
    return _reading(hearing, [examples.each[n] for n in nearest], _SHARPNESS * (costs - costs.min()))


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


def _examples(recogniser: Recogniser) -> _Examples:
    each, numbers = list(chain(*recogniser.shards.map(_own_examples))), dict[tuple[str, ...], int]()
    phrase = np.array([numbers.setdefault(example.text, len(numbers)) for example in each])
    return _Examples(each, phrase, np.concatenate([example.frames for example in each], dtype=np.float32))


def _warped(hearing: Hearing) -> np.ndarray:
    examples = hearing.model.memo(_examples, hearing.recogniser)
    first = offsets_of(len(example.frames) for example in examples.each)
    return np.maximum(whole_costs(divergences(hearing.frames, examples.frames), first), 0)


def _dictionary(recogniser: Recogniser, context: int) -> WordDictionary:
    examples = recogniser.model.memo(_examples, recogniser)
    return WordDictionary(
        [_posteriors(example.frames) for example in examples.each], examples.phrase, context
    )


def _word_posteriors(hearing: Hearing, context: int, problem: Problem, step: int) -> np.ndarray:
    return hearing.model.memo(_dictionary, hearing.recogniser, context).posteriors(
        _posteriors(hearing.frames), problem, step
    )


def _posteriors(frames: np.ndarray) -> np.ndarray:
    return np.square(frames.astype(np.float32) / np.float32(SCALE))


def _reading(hearing: Hearing, rivals: list[_Example], costs: np.ndarray) -> Reading:
    """A lattice with a path for each phrase, whose words share the frames equally."""
    sizes = np.array([len(rival.text) for rival in rivals])
    end = np.concatenate([np.arange(1, size + 1) / size for size in sizes])  # of each word, from 0 to 1
    order = np.argsort(end, kind="stable")
    target = 1 + np.argsort(order).astype(np.int32)
    source = np.roll(target, 1)
    source[offsets_of(sizes)[:-1]] = 0
    arcs, ids = np.argsort(source, kind="stable"), hearing.model.language.ids
    costs = np.repeat(costs / sizes, sizes)[arcs].astype(np.float32)
    lattice = Lattice(
        time=np.ceil(np.r_[0, end[order]] * max(len(hearing.frames), sizes.max())).astype(np.int32),
        final=np.where(np.r_[0, end[order]] == 1, 0, np.inf).astype(np.float32),
        source=source[arcs],
        target=target[arcs],
        unit=np.ones(len(arcs), np.int32),
        states=np.ones((len(arcs), 1), np.int32),
        word=np.array([ids[word] for rival in rivals for word in rival.text], np.int32)[arcs],
        acoustic=costs,
        language=np.zeros_like(costs),
    )
    path = best_path(lattice, costs)
    return Reading(lattice, costs, path, np.concatenate([rival.words for rival in rivals])[arcs[path]])
