"""How a store of format 1 or 2 that has no weights for `combination` lets the CTC output overrule its words.

Where the two differ, a log-linear model chooses. It stays so that such a store gives the words that it always has.
"""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from rapidfuzz import process
from rapidfuzz.distance import Levenshtein

from soundalike.engine import WordHypothesis
from soundalike.hmm.decode.ctc import CtcPosteriors, TimedWord
from soundalike.hmm.language.model import LanguageModel

_ALTERNATIVES, _LEAST_SHARE = 3, 1e-3  # of a word in the lattice, that are options too
_LONGEST_VARIED = 4  # words of a disagreement in which they are
_NEAR, _EDITS = 12, 2  # known words that are tried for a spelled one, and how far from it
_BLENDS = 8  # of those and of the splices, the best spelled are options too
_HISTORY = 3  # words on each side that the language model sees
_SLACK = 2  # frames by which the two may differ about a boundary
_UNKNOWN_COST = 14.0  # in the language model, of a word that it lacks
_WORST_SPELLING = 200.0
_RIGHT = 0.7  # how often the best option is also the truth

# Of the features, in the order of `_features`, as fitted on the benchmarks' enrol-add.
_USUAL = np.array([-0.3, 0.25, 1.4, 1.45, 2.7, 0.55, 0.0])


class Disagreement(NamedTuple):
    """The store's words ``low`` to ``high``, and what might stand there: those, the proposer's, then others."""

    low: int
    high: int
    options: list[tuple[TimedWord, ...]]
    features: np.ndarray  # [options, features]: costs


def disagreements(
    stored: Sequence[WordHypothesis], generator: CtcPosteriors, language: LanguageModel
) -> list[Disagreement]:
    proposed, found = generator.propose(), []
    own = [TimedWord(one.word, int(one.start), int(one.end)) for one in stored]
    for low, high, first, last in _differences(own, proposed):
        options = [tuple(own[low:high]), tuple(proposed[first:last])]
        for i in range(low, high) if high - low <= _LONGEST_VARIED else ():
            others = (word for word, share in stored[i].alternatives[:_ALTERNATIVES] if share > _LEAST_SHARE)
            varied = ((*own[low:i], own[i]._replace(word=word), *own[i + 1 : high]) for word in others)
            options += [option for option in varied if _text(option) != _text(options[1])]
        start = proposed[first - 1].end if first else 0
        end = proposed[last].start if last < len(proposed) else None
        known = [_text(option) for option in options]
        blended = _blends(options[0], options[1], language)
        blends = {tuple(_text(one)): one for one in blended if _text(one) not in known}
        costs = {text: generator.cost(text, start, end) for text in (*map(tuple, known), *blends)}
        options += [blends[text] for text in sorted(blends, key=costs.__getitem__)[:_BLENDS]]
        misspelling = [costs[tuple(_text(option))] for option in options]
        features = _features(stored, low, high, options, misspelling, language)
        found.append(Disagreement(low, high, options, features))
    return found


def _blends(
    own: Sequence[TimedWord], proposed: Sequence[TimedWord], language: LanguageModel
) -> Iterator[tuple[TimedWord, ...]]:
    """The spelled words with a known word in place of one like it; then one side's start with the other's end."""
    for i, one in enumerate(proposed[:_LONGEST_VARIED]):
        near = process.extract(
            one.word, language.words[1:], scorer=Levenshtein.distance, score_cutoff=_EDITS, limit=_NEAR
        )
        yield from ((*proposed[:i], one._replace(word=word), *proposed[i + 1 :]) for word, _, _ in near)
    for head, tail in ((own, proposed), (proposed, own)):
        for i, j in product(*(range(1, min(len(side), _LONGEST_VARIED)) for side in (head, tail))):
            yield (*head[:i], *tail[j:])


def choose(
    stored: Sequence[WordHypothesis], found: Sequence[Disagreement], coefficients: Sequence[float]
) -> list[WordHypothesis]:
    """The words, with the likeliest option of each disagreement."""
    words = list(stored)
    for low, high, options, features in reversed(found):
        odds = _odds(features, np.array(coefficients) if len(coefficients) else _USUAL)
        if not (best := int(odds.argmax())):
            continue
        earliest = int(words[low - 1].end) if low else 0
        latest = int(words[high].start) if high < len(words) else 1 << 30
        chance = float(odds[best] / odds.sum())
        words[low:high] = [
            _taken(one, stored[low:high], chance, earliest, latest)
            for one in _closed_up(options[best], options[0])
        ]
    return words


def _odds(features: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    costs = features @ coefficients
    return np.exp(-np.minimum(costs - costs.min(), 50))


def _text(words: Sequence[TimedWord | WordHypothesis]) -> list[str]:
    return [one.word for one in words]


def _features(
    stored: Sequence[WordHypothesis],
    low: int,
    high: int,
    options: Sequence[Sequence[TimedWord]],
    misspelling: Sequence[float],
    language: LanguageModel,
) -> np.ndarray:
    before, after = _text(stored[:low][-_HISTORY:]), _text(stored[high:][:_HISTORY])
    counted = slice(len(before), None if len(after) < _HISTORY else -1)  # the last cost is the sentence's end
    shares = _shares(stored[low:high])
    acoustic = max((one.evidence[3] for one in stored[low:high]), default=0.0)
    rows = []
    for place, text in enumerate(map(_text, options)):
        costs = language.word_costs([*before, *text, *after])[counted]
        rows.append(
            [
                place == 0,
                place == 1,
                np.sqrt(min(misspelling[place], _WORST_SPELLING)),  # the encoder is far too sure of itself
                np.where(np.isinf(costs), _UNKNOWN_COST, costs).sum() / 5,
                np.isinf(costs).sum(),
                sum(-np.log(shares.get(word, 0.0) + _LEAST_SHARE) for word in text) / 5,
                -acoustic * (place > 0),
            ]
        )
    return np.array(rows, float)


def _closed_up(option: Sequence[TimedWord], own: Sequence[TimedWord]) -> list[TimedWord]:
    """Letters mark instants within a word, so the outer edges are those of the words that are replaced."""
    words = list(option)
    for i in range(1, len(words)):  # the two sides of a splice may overlap
        start = max(words[i].start, words[i - 1].start)
        words[i - 1] = words[i - 1]._replace(end=min(words[i - 1].end, start))
        words[i] = words[i]._replace(start=start, end=max(words[i].end, start))
    if words and own:
        words[0] = words[0]._replace(start=min(words[0].start, own[0].start))
        words[-1] = words[-1]._replace(end=max(words[-1].end, own[-1].end))
    return words


def _taken(
    word: TimedWord, replaced: Sequence[WordHypothesis], chance: float, earliest: int, latest: int
) -> WordHypothesis:
    """It cites the exemplars that its frames were matched to, under the word that it replaces."""
    start, end = (min(max(time, earliest), latest) for time in (word.start, word.end))
    under = max(replaced, key=lambda one: min(one.end, end) - max(one.start, start), default=None)
    if under is None:
        return WordHypothesis(word.word, start, end, chance * _RIGHT)
    if under.word == word.word:
        return under._replace(start=start, end=end)
    others = ((under.word, 1 - chance), *(other for other in under.alternatives if other[0] != word.word))
    return WordHypothesis(word.word, start, end, chance * _RIGHT, under.evidence, others, under.citations)


def _shares(stored: Sequence[WordHypothesis]) -> dict[str, float]:
    """The lattice's probability of each word that ends here."""
    own = [(one.word, 1 / (1 + np.exp(-one.evidence[1]))) for one in stored]
    others = [other for one in stored for other in one.alternatives]
    return dict(sorted(own + others, key=lambda pair: pair[1]))


def _differences(
    own: Sequence[TimedWord], proposed: Sequence[TimedWord]
) -> Iterator[tuple[int, int, int, int]]:
    """Runs of words that differ, as a range of each side. They are cut where both sides part words at once."""
    numbers = {word: n for n, word in enumerate({one.word for one in (*own, *proposed)})}
    low = first = 0
    for block in Levenshtein.editops(
        *([numbers[one.word] for one in side] for side in (own, proposed))
    ).as_matching_blocks():
        for i in range(low + 1, block.a):
            for j in range(first + 1, block.b):
                if (
                    proposed[j - 1].end - _SLACK <= own[i].start
                    and own[i - 1].end <= proposed[j].start + _SLACK
                ):
                    yield low, i, first, j
                    low, first = i, j
                    break
        if (low, first) != (block.a, block.b):
            yield low, block.a, first, block.b
        low, first = block.a + block.size, block.b + block.size
