"""Whole stored words compete with the recognised ones, as templates matched by dynamic time warping.

The neighbours of a word's frames point to the stored words that are worth trying, as in the time filter of
De Wachter et al. 2003. One to three recognised words may give way to one of them. A first rule weighs the sound,
the spellings and what the model wrote for that word before. For the hopeful, a second also asks the model itself.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from rapidfuzz.distance import Indel

from soundalike.arrays import offsets_of
from soundalike.retrieval.citations import Citation
from soundalike.templates.whole_words import runs_around, whole_costs
from soundalike.transducer.alignment import Lattice, force
from soundalike.transducer.corrections import Corrections
from soundalike.transducer.exemplars import Neighbours, Template
from soundalike.transducer.network import Network
from soundalike.transducer.search import Emission
from soundalike.transducer.word_list import replaced
from soundalike.transducer.words import PathWord

_TEMPERATURE = 0.08  # of the cosines by which neighbours point
_TEXTS, _TEMPLATES, _LEAST_SHARE = 3, 3, 0.03  # that are tried at one word, and of each text
_LEAST_MATCH = 0.3  # the mean cosine along the warping path, for a template to be tried or cited
_CLEAR_ODDS = (
    1.65  # from which a word that the model knows replaces others; a near thing is left to the model
)
_STRAY = 3  # frames by which a forced token may stray from an even pace


class Pointer(NamedTuple):
    """A stored text that the neighbours of one recognised word's frames belong to."""

    share: float  # of their weight
    words: list[int]  # the ids of its likeliest templates


class Candidate(NamedTuple):
    """A stored word in place of the recognised ones from ``low`` to ``high``."""

    low: int
    high: int
    text: str
    citations: tuple[Citation, ...]
    features: np.ndarray


def pointers(
    words: Sequence[PathWord], neighbours: Neighbours, corrections: Corrections
) -> list[dict[str, Pointer]]:
    """For each recognised word, the leading stored texts, and its own text if any neighbour has that."""
    weights = np.exp((neighbours.cosine - neighbours.cosine[:, :1]) / _TEMPERATURE) * (neighbours.word >= 0)
    weights *= np.maximum(neighbours.cosine, 0) / (weights.sum(axis=1, keepdims=True) + 0.1)
    found = []
    for word in words:
        rows = slice(word.start, word.end)
        stored, first, places = np.unique(neighbours.word[rows], return_index=True, return_inverse=True)
        totals = np.bincount(places.ravel(), weights[rows].ravel())
        codes = neighbours.text[rows].ravel()[first]
        order, shares, ids = np.argsort(-totals, kind="stable"), dict[str, float](), dict[str, list[int]]()
        totals = totals / (totals.sum() + 1e-9)
        for total, code, one in zip(
            *(column[order].tolist() for column in (totals, codes, stored)), strict=True
        ):
            if total and (text := corrections.by_code.get(code)):
                shares[text] = shares.get(text, 0.0) + total
                ids.setdefault(text, []).append(one)
        others = sorted(
            (t for t in shares if t != word.text and shares[t] > _LEAST_SHARE), key=lambda t: -shares[t]
        )
        kept = [*others[:_TEXTS], *([word.text] if word.text in shares else [])]
        found.append({text: Pointer(shares[text], ids[text][:_TEMPLATES]) for text in kept})
    return found


class Matcher:
    """Matches one segment's frames with templates. ``keys`` are those of the frames and of each template."""

    def __init__(
        self, keys: np.ndarray, templates: Mapping[int, Template], template_keys: Mapping[int, np.ndarray]
    ) -> None:
        self._keys, self._templates, self._template_keys = keys, templates, template_keys

    def matches(self, start: int, end: int, ids: Sequence[int]) -> list[Citation]:
        """The best first. A citation's weight is the mean cosine along the warping path."""
        if not ids:
            return []
        keys = [self._template_keys[one] for one in ids]
        costs = whole_costs(1 - self._keys[start:end] @ np.concatenate(keys).T, offsets_of(map(len, keys)))
        found = zip((1 - costs).tolist(), ids, strict=True)
        return [
            self._templates[one].citation._replace(weight=match) for match, one in sorted(found, reverse=True)
        ]

    def frames_of(self, citation: Citation) -> int:
        return len(self._template_keys[citation.first_id])


def cited(
    words: Sequence[PathWord], pointed: Sequence[Mapping[str, Pointer]], matcher: Matcher
) -> list[PathWord]:
    """Each word with the stored sayings of it that match its frames."""
    found = []
    for word, own in zip(words, pointed, strict=True):
        matches = matcher.matches(word.start, word.end, own[word.text].words if word.text in own else ())
        found.append(word._replace(citations=tuple(one for one in matches if one.weight >= _LEAST_MATCH)))
    return found


def candidates(
    words: Sequence[PathWord],
    pointed: Sequence[Mapping[str, Pointer]],
    matcher: Matcher,
    corrections: Corrections,
    neighbours: Neighbours,
) -> Iterator[Candidate]:
    """``words`` have their citations. Each text that a word points to is tried over the two spans that it fits best."""
    tried, nearest = set[tuple[int, int, str]](), neighbours.cosine[:, 0]
    for place, own in enumerate(pointed):
        for text in (text for text in own if text != words[place].text):
            fits = []
            for low, high in runs_around(place, len(words)):
                if all(word.text != text for word in words[low:high]):
                    matches = matcher.matches(words[low].start, words[high - 1].end, own[text].words)
                    fits.append((matches[0].weight, low, high, matches))
            for rank, (match, low, high, matches) in enumerate(sorted(fits, key=lambda fit: -fit[0])[:2]):
                if match >= _LEAST_MATCH and (low, high, text) not in tried:
                    tried.add((low, high, text))
                    run, frames = words[low:high], slice(words[low].start, words[high - 1].end)
                    sound = (
                        match,
                        matches[min(1, len(matches) - 1)].weight * (len(matches) > 1),
                        rank * (max(fit[0] for fit in fits) - match),
                        math.log(matcher.frames_of(matches[0]) / (frames.stop - frames.start)),
                        nearest[frames].mean(),
                        nearest.mean(),
                        max(neighbours.cosine[frames, -1].mean(), 0),
                    )
                    features = (
                        *sound,
                        *_pointing(text, run, pointed[low:high]),
                        *_spelling(text, run, corrections),
                    )
                    yield Candidate(low, high, text, tuple(matches), np.array(features, np.float32))


def with_model_scores(
    network: Network,
    frames: np.ndarray,
    path: Sequence[Emission],
    words: Sequence[PathWord],
    hopeful: Sequence[Candidate],
    corrections: Corrections,
) -> list[Candidate]:
    """With two more features: what it costs the model to write each one there, in all and for each token."""
    if not hopeful:
        return []
    reach = max(words[one.low].first for one in hopeful)
    (before,) = network.predict_along([network.start], [[one.token for one in path[:reach]]])
    forms = (replaced(words[one.low : one.high], corrections.written(one.text)).written for one in hopeful)
    texts = [network.vocabulary.tokens(form) for form in forms]
    predictions = network.predict_along([before[words[one.low].first] for one in hopeful], texts)
    lattices = []
    for one, tokens, own in zip(hopeful, texts, predictions, strict=True):
        start, last = words[one.low].start, path[words[one.high - 1].stop - 1]
        span = frames[start : last.frame + max(last.duration, 1)]
        pace = np.linspace(0, min(words[one.high - 1].end - start, len(span)), len(tokens), endpoint=False)
        limits = (pace - _STRAY).clip(0).astype(int), (pace + _STRAY).clip(0, len(span) - 1).astype(int)
        limits[1][-1:] = len(span) - 1
        lattices.append(Lattice(span, tokens, own, *limits))
    costs = [-float(forced.log_probability.sum()) for forced in force(network, lattices)]
    return [
        one._replace(
            features=np.append(one.features, np.sqrt([cost, cost / (len(tokens) + 1e-9)], dtype="f4"))
        )
        for one, cost, tokens in zip(hopeful, costs, texts, strict=True)
    ]


def decided(
    words: Sequence[PathWord], found: Sequence[Candidate], log_odds: np.ndarray, corrections: Corrections
) -> list[PathWord]:
    """The likeliest candidates replace their words, and the others become alternatives. A learnt word needs only even odds."""
    chosen: list[PathWord | None] = list(words)
    taken = np.zeros(len(words), bool)
    for n in np.argsort(-log_odds, kind="stable").tolist():
        (low, high, text, citations, _), odds = found[n], math.exp(min(log_odds[n], 10))
        if taken[low:high].any():
            continue
        if odds > (1 if text in corrections.favoured else _CLEAR_ODDS):
            others: tuple[tuple[str, float], ...] = (
                (" ".join(word.text for word in words[low:high]), 1 / odds),
            )
            new = replaced(words[low:high], corrections.written(text))
            new = new._replace(confidence=odds / (1 + odds), alternatives=others, citations=citations)
            chosen[low:high], taken[low:high] = [new, *[None] * (high - low - 1)], True
        elif odds > 0.05 and high - low == 1 and (word := chosen[low]):
            others = ((text, min(odds, 1)), *(other for other in word.alternatives if other[0] != text))
            chosen[low] = word._replace(alternatives=others, confidence=min(word.confidence, 1 / (1 + odds)))
    return [word for word in chosen if word]


def _pointing(
    text: str, run: Sequence[PathWord], pointed: Sequence[Mapping[str, Pointer]]
) -> tuple[float, ...]:
    """How the neighbours divide between the new text and the old words, and how sure those words are."""
    none = Pointer(0.0, [])
    new = [own.get(text, none).share for own in pointed]
    old = [own.get(word.text, none).share for word, own in zip(run, pointed, strict=True)]
    matches = [word.citations[0].weight if word.citations else 0.0 for word in run]
    doubts = [math.log(1.001 - word.confidence) for word in run]
    rival = max(dict(word.alternatives).get(text, 0.0) for word in run)
    cost = -min(sum(word.log_probability for word in run), 0)
    extremes = (extreme(values) for values in (new, old, matches, doubts) for extreme in (min, max))
    return *extremes, math.log(rival + 0.01), math.sqrt(cost), len(run) > 1, len(run) > 2


def _spelling(text: str, run: Sequence[PathWord], corrections: Corrections) -> tuple[float, ...]:
    """How alike the two are written, and what the store knows of each."""
    old = " ".join(word.text for word in run)
    new_letters, old_letters = text.replace(" ", ""), old.replace(" ", "")
    misspellings = [heard for heard in corrections.heard_as[text] if heard != text][:20]
    counts = (
        corrections.times(text, old),
        corrections.times(text, text),
        corrections.errors(text),
        corrections.written_by_model[old],
        min(corrections.times(word.text, word.text) for word in run),
        max(corrections.times(word.text, word.text) for word in run),
        len(new_letters),
        len(old_letters),
    )
    return (
        Indel.normalized_similarity(new_letters, old_letters),
        max((Indel.normalized_similarity(heard, old) for heard in misspellings), default=0.0),
        text.startswith(old) or old.startswith(text),
        corrections.written(text) != corrections.written(text).lower(),
        *(math.log1p(min(count, 50)) for count in counts),
    )
