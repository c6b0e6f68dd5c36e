"""Trains n-gram models by interpolated modified Kneser-Ney smoothing (Chen and Goodman, 1998)."""

from array import array
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

import numpy as np

from soundalike.errors import InputError
from soundalike.hmm.language.automaton import END, UNKNOWN
from soundalike.hmm.language.backoff import Level, assemble
from soundalike.hmm.language.model import END_WORD, LanguageModel

BREAK = -1  # closes each sentence of an encoded text
RESERVED = frozenset({"<s>", END_WORD, "<unk>"})
FALLBACK_DISCOUNTS = (0.0, 0.5, 1.0, 1.5)  # for counts of 0, 1, 2 and more, where a text is too small


@dataclass(frozen=True)
class EncodedText:
    """Sentences as numbers: four bytes a word, and quick to train on more than once."""

    words: tuple[str, ...]
    counts: np.ndarray  # int64 [words]
    ids: np.ndarray  # int32 [running words + sentences], indices of ``words`` and BREAK


class _Counts(NamedTuple):
    """The distinct n-grams of one order, sorted by history and then word."""

    history: np.ndarray  # index of the first n - 1 words in the order below
    suffix: np.ndarray  # index of the last n - 1 words in the order below
    word: np.ndarray
    seen: np.ndarray  # occurrences


def encode(sentences: Iterable[Sequence[str]]) -> EncodedText:
    """Read sentences once. Words are numbered as they first appear; empty sentences are skipped."""
    numbers: dict[str, int] = defaultdict(count().__next__)
    stream = array("i")
    for sentence in sentences:
        if sentence:
            stream.extend(map(numbers.__getitem__, sentence))
            stream.append(BREAK)
    ids = np.frombuffer(stream, np.int32)
    return EncodedText(tuple(numbers), np.bincount(ids[ids != BREAK], minlength=len(numbers)), ids)


def train(
    sentences: Iterable[Sequence[str]] | EncodedText,
    *,
    order: int = 3,
    vocabulary: Collection[str] | None = None,
    min_counts: Sequence[int] = (),
) -> LanguageModel:
    """Estimate a model whose words, after "</s>", are in sorted order.

    With ``vocabulary`` exactly those words exist, seen or not. No n-gram is counted across any other word.

    ``min_counts[i]`` is the least count that an (i + 1)-gram needs; the mass of the others goes to
    back-off. A threshold holds for the longer n-grams too. A rare word is never dropped by it.
    """
    text = sentences if isinstance(sentences, EncodedText) else encode(sentences)
    words = (END_WORD, *sorted(set(text.words if vocabulary is None else vocabulary) - RESERVED))
    if len(words) == 1:
        raise InputError("there are no words to train a language model on")
    counts = _count(_tokens(text, words), len(words), order)
    thresholds = np.maximum.accumulate([*min_counts, *[0] * order])
    return assemble(words, _estimate(counts, thresholds))


def _tokens(text: EncodedText, words: Sequence[str]) -> np.ndarray:
    """The text in the model's ids, each sentence between "<s>" (id ``len(words)``) and END."""
    ids = {word: index for index, word in enumerate(words) if index != END}
    renumber = np.array([*(ids.get(word, UNKNOWN) for word in text.words), END], np.int32)
    starts = np.concatenate([[0], np.flatnonzero(text.ids == BREAK) + 1])[:-1]
    return np.insert(renumber[text.ids], starts, len(words))


def _count(tokens: np.ndarray, begin: int, order: int) -> list[_Counts]:
    size = begin + 1
    root = np.zeros(size, np.int32)
    counts = [_Counts(root, root, np.arange(size), np.bincount(tokens[tokens != UNKNOWN], minlength=size))]
    extends = (tokens[1:] != UNKNOWN) & (tokens[1:] != begin)
    ending_at = tokens  # the index of the n-gram that ends at each position, or UNKNOWN
    for _ in range(1, order):
        positions = np.flatnonzero(extends & (ending_at[:-1] != UNKNOWN)) + 1
        keys = ending_at[positions - 1].astype(np.int64) * size + tokens[positions]
        by_key = np.argsort(keys)
        keys, positions = keys[by_key], positions[by_key]
        is_first = np.diff(keys, prepend=-1) != 0
        firsts = np.flatnonzero(is_first)
        history, word = (part.astype(np.int32) for part in np.divmod(keys[firsts], size))
        seen = np.diff(firsts, append=len(keys)).astype(np.int32)
        counts.append(_Counts(history, ending_at[positions[firsts]], word, seen))
        ending_at = np.full(len(tokens), UNKNOWN, np.int32)
        ending_at[positions] = np.cumsum(is_first, dtype=np.int32) - 1
    counts[0].seen[begin] = 0  # "<s>" is never predicted
    return counts


def _continuation_counts(grams: _Counts, longer: _Counts) -> np.ndarray:
    """How many different words precede each n-gram.

    An occurrence that nothing precedes, at "<s>" or after a left-out word, counts in full.
    """
    repeats = np.bincount(longer.suffix, longer.seen - 1, minlength=len(grams.seen))
    return grams.seen - repeats.astype(np.int32)


def _discounts(counts: np.ndarray) -> np.ndarray:
    """The discount of each count."""
    having = np.bincount(np.minimum(counts, 5), minlength=6)[1:5]
    discounts = np.array(FALLBACK_DISCOUNTS)
    if having.all():
        k = np.arange(1, 4)
        estimates = k - (k + 1) * having[0] / (having[0] + 2 * having[1]) * having[1:] / having[:3]
        if (estimates > 0).all():
            discounts[1:] = estimates
    return discounts[np.minimum(counts, 3)]


def _estimate(counts: list[_Counts], thresholds: np.ndarray) -> list[Level]:
    levels: list[Level] = []
    lower = np.array([1 / (len(counts[0].word) - 1)])  # below the unigrams lies the uniform distribution
    listed_below = np.ones(1, bool)
    for n, grams in enumerate(counts):
        adjusted = _continuation_counts(grams, counts[n + 1]) if n + 1 < len(counts) else grams.seen
        kept = grams.seen >= thresholds[n]
        totals = np.maximum(np.bincount(grams.history, adjusted, minlength=len(lower)), 1)
        own = np.where(kept, adjusted - _discounts(adjusted), 0) / totals[grams.history]
        left_over = 1.0 - np.bincount(grams.history, own, minlength=len(lower))
        lower = own + left_over[grams.history] * lower[grams.suffix]

        if levels:
            levels[-1].backoff_cost[:] = -np.log(left_over[listed_below])
        listed = kept if levels else np.ones_like(kept)
        history = (np.cumsum(listed_below, dtype=np.int32) - 1)[grams.history[listed]]
        cost = -np.log(lower[listed]).astype(np.float32)
        levels.append(Level(history, grams.word[listed], cost, np.zeros_like(cost)))
        listed_below = listed
    return levels
