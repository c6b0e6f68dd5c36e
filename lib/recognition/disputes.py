"""The letters pass: where the store's words and the encoder's own spelling differ, choose between them.

It is the source of words outside the vocabulary. A log-linear model, fitted on held-out speakers, weighs
each option by the letters, the language model and the lattice.
"""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from rapidfuzz import process
from rapidfuzz.distance import Levenshtein

from soundalike.decode.letters import Letters, Spelled
from soundalike.language.model import LanguageModel
from soundalike.recognition.reading import Heard
from soundalike.scoring.edits import count_errors

_RIVALS, _LEAST_SHARE = 3, 1e-3  # of a word in the lattice, that are options too
_LONGEST_VARIED = 4  # words of a dispute in which they are
_NEAR, _EDITS = 12, 2  # known words that are tried for a spelled one, and how far from it
_BLENDS = 8  # of those and of the splices, the best spelled are options too
_HISTORY = 3  # words on each side that the language model sees
_SLACK = 2  # frames by which the two may differ about a boundary
_UNKNOWN_COST = 14.0  # in the language model, of a word that it lacks
_WORST_SPELLING = 200.0
_RIGHT = 0.7  # how often the best option is also the truth

# Of the features, in the order of `_features`, as fitted on the benchmarks' enrol-add. Tuning starts here,
# and stays near where it has few disputes.
_USUAL = np.array([-0.3, 0.25, 1.4, 1.45, 2.7, 0.55, 0.0])
_CAUTION = 40.0
_SURE = 1.64  # standard deviations by which the pass must lower the errors to be switched on


class Dispute(NamedTuple):
    """The store's words ``low`` to ``high``, and what might stand there: those, the encoder's, then others."""

    low: int
    high: int
    options: list[tuple[Spelled, ...]]
    features: np.ndarray  # [options, features]: costs


class Case(NamedTuple):
    """A dispute whose answer is known."""

    features: np.ndarray
    errors: np.ndarray  # [options]: of the whole utterance


def disputes(heard: Sequence[Heard], letters: Letters, language: LanguageModel) -> list[Dispute]:
    spelled, found = letters.words(), []
    own = [Spelled(one.word, int(one.start), int(one.end)) for one in heard]
    for low, high, first, last in _differences(own, spelled):
        options = [tuple(own[low:high]), tuple(spelled[first:last])]
        for i in range(low, high) if high - low <= _LONGEST_VARIED else ():
            rivals = (word for word, share in heard[i].rivals[:_RIVALS] if share > _LEAST_SHARE)
            varied = ((*own[low:i], own[i]._replace(word=word), *own[i + 1 : high]) for word in rivals)
            options += [option for option in varied if _text(option) != _text(options[1])]
        start = spelled[first - 1].end if first else 0
        end = spelled[last].start if last < len(spelled) else len(letters.log_probabilities)
        known = [_text(option) for option in options]
        blends = {
            tuple(_text(one)): one
            for one in _blends(options[0], options[1], language)
            if _text(one) not in known
        }
        costs = {text: letters.cost(text, start, end) for text in (*map(tuple, known), *blends)}
        options += [blends[text] for text in sorted(blends, key=costs.__getitem__)[:_BLENDS]]
        misspelling = [costs[tuple(_text(option))] for option in options]
        found.append(Dispute(low, high, options, _features(heard, low, high, options, misspelling, language)))
    return found


def _blends(
    own: Sequence[Spelled], spelled: Sequence[Spelled], language: LanguageModel
) -> Iterator[tuple[Spelled, ...]]:
    """The spelled words with a known word in place of one like it; then one side's start with the other's end."""
    for i, one in enumerate(spelled[:_LONGEST_VARIED]):
        near = process.extract(
            one.word, language.words[1:], scorer=Levenshtein.distance, score_cutoff=_EDITS, limit=_NEAR
        )
        yield from ((*spelled[:i], one._replace(word=word), *spelled[i + 1 :]) for word, _, _ in near)
    for head, tail in ((own, spelled), (spelled, own)):
        for i, j in product(*(range(1, min(len(side), _LONGEST_VARIED)) for side in (head, tail))):
            yield (*head[:i], *tail[j:])


def settled(heard: Sequence[Heard], found: Sequence[Dispute], coefficients: Sequence[float]) -> list[Heard]:
    """The words, with the likeliest option of each dispute."""
    words = list(heard)
    for low, high, options, features in reversed(found):
        odds = _odds(features, np.array(coefficients) if len(coefficients) else _USUAL)
        if not (best := int(odds.argmax())):
            continue
        earliest = int(words[low - 1].end) if low else 0
        latest = int(words[high].start) if high < len(words) else 1 << 30
        chance = float(odds[best] / odds.sum())
        words[low:high] = [
            _taken(one, heard[low:high], chance, earliest, latest)
            for one in _closed_up(options[best], options[0])
        ]
    return words


def cases(heard: Sequence[Heard], found: Sequence[Dispute], reference: Sequence[str]) -> list[Case]:
    words = _text(heard)
    return [
        Case(
            features,
            np.array(
                [count_errors(reference, [*words[:low], *_text(o), *words[high:]]).errors for o in options]
            ),
        )
        for low, high, options, features in found
    ]


def fit(known: Sequence[Case]) -> tuple[tuple[float, ...], int]:
    """The coefficients, and the errors that they save: 0 unless that is more than chance would."""
    from scipy.optimize import minimize

    def loss(coefficients: np.ndarray) -> float:
        total = _CAUTION / 2 * np.square(coefficients - _USUAL).sum()
        for features, errors in known:
            odds = _odds(features, coefficients)
            total -= np.log(odds[errors == errors.min()].sum() / odds.sum())
        return total

    coefficients = minimize(loss, _USUAL, method="L-BFGS-B").x.round(3)
    saved = np.array([errors[0] - errors[(features @ coefficients).argmin()] for features, errors in known])
    sure = saved.sum() > _SURE * np.sqrt(np.square(saved).sum())
    return tuple(coefficients.tolist()), int(saved.sum()) if sure else 0


def _odds(features: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    costs = features @ coefficients
    return np.exp(-np.minimum(costs - costs.min(), 50))


def _text(words: Sequence[Spelled | Heard]) -> list[str]:
    return [one.word for one in words]


def _features(
    heard: Sequence[Heard],
    low: int,
    high: int,
    options: Sequence[Sequence[Spelled]],
    misspelling: Sequence[float],
    language: LanguageModel,
) -> np.ndarray:
    before, after = _text(heard[:low][-_HISTORY:]), _text(heard[high:][:_HISTORY])
    counted = slice(len(before), None if len(after) < _HISTORY else -1)  # the last cost is the sentence's end
    shares = _shares(heard[low:high])
    misfit = max((one.evidence[3] for one in heard[low:high]), default=0.0)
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
                -misfit * (place > 0),
            ]
        )
    return np.array(rows, float)


def _closed_up(option: Sequence[Spelled], own: Sequence[Spelled]) -> list[Spelled]:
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


def _taken(word: Spelled, replaced: Sequence[Heard], chance: float, earliest: int, latest: int) -> Heard:
    """It cites the exemplars that its frames were matched to, under the word that it replaces."""
    start, end = (min(max(time, earliest), latest) for time in (word.start, word.end))
    under = max(replaced, key=lambda one: min(one.end, end) - max(one.start, start), default=None)
    if under is None:
        return Heard(word.word, start, end, chance * _RIGHT, np.empty(0), (), (), (), ())
    if under.word == word.word:
        return under._replace(start=start, end=end)
    rivals = ((under.word, 1 - chance), *(rival for rival in under.rivals if rival[0] != word.word))
    return Heard(word.word, start, end, chance * _RIGHT, under.evidence, rivals, under.sources, (), ())


def _shares(heard: Sequence[Heard]) -> dict[str, float]:
    """The lattice's probability of each word that ends here."""
    own = [(one.word, 1 / (1 + np.exp(-one.evidence[1]))) for one in heard]
    return dict(sorted([*own, *(rival for one in heard for rival in one.rivals)], key=lambda pair: pair[1]))


def _differences(own: Sequence[Spelled], spelled: Sequence[Spelled]) -> Iterator[tuple[int, int, int, int]]:
    """Runs of words that differ, as a range of each side. They are cut where both sides part words at once."""
    numbers = {word: n for n, word in enumerate({one.word for one in (*own, *spelled)})}
    low = first = 0
    for block in Levenshtein.editops(
        *([numbers[one.word] for one in side] for side in (own, spelled))
    ).as_matching_blocks():
        for i in range(low + 1, block.a):
            for j in range(first + 1, block.b):
                if (
                    spelled[j - 1].end - _SLACK <= own[i].start
                    and own[i - 1].end <= spelled[j].start + _SLACK
                ):
                    yield low, i, first, j
                    low, first = i, j
                    break
        if (low, first) != (block.a, block.b):
            yield low, block.a, first, block.b
        low, first = block.a + block.size, block.b + block.size
