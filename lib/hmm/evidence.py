"""What a store has to say about each edit: how it sounds to the exemplars, and how it reads beside their text."""

from collections.abc import Callable, Container, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from soundalike.engine import WordHypothesis
from soundalike.hmm.acoustic_scores import mix
from soundalike.hmm.acoustics.alignment import best_alignment
from soundalike.hmm.acoustics.states import SILENCE
from soundalike.hmm.hypothesis import LatticePath
from soundalike.hmm.model import Model
from soundalike.hmm.training.statistics import transcript_graph
from soundalike.hmm.word_templates import WordTemplates
from soundalike.rescoring.edits import Edit, Phrase, Phrases, Words, text_of
from soundalike.retrieval.exemplars import Mask

_CONTEXT = 2  # words on each side of an edit that are aligned and read with it
_UNFIT = 1e3  # the cost of words that are too many for their frames
_GENERAL = 0.3  # the share of general text in the mix that the store's language model is judged by


class FirstPassResult(NamedTuple):
    """The store's side of one segment."""

    words: list[WordHypothesis]  # its own best, in seconds
    start: float  # seconds from the start of the file
    scores: np.ndarray  # [frames, states]: the first pass's, per unit of weight
    nearest: np.ndarray  # [frames]: the squared distance of the nearest exemplar, per dimension
    spoken: np.ndarray  # [frames]: whether the likeliest state is not silence
    templates: WordTemplates
    shortfall: float  # of its best path below the likeliest states, per spoken frame

    @classmethod
    def of(
        cls,
        model: Model,
        weights: Sequence[float],
        frames: np.ndarray,
        mask: Mask | None,
        best: LatticePath,
        words: Words,
        start: float,
    ) -> "FirstPassResult":
        scores = mix(weights, best.scores) / np.float32(sum(weights))
        spoken = model.states.unit_of[scores.argmax(axis=1)] != SILENCE
        distances = [one.nearest for one in best.scores if one.nearest is not None]
        nearest = distances[0] / model.quantiser.d if distances else np.ones(len(scores))
        heard = cls(
            list(words),
            start,
            scores,
            nearest,
            spoken,
            WordTemplates(model, frames, spoken, start, mask),
            0.0,
        )
        cost = path_cost(model, scores, text_of(words))
        below = _UNFIT if cost is None else cost + float(scores.max(axis=1).sum())
        return heard._replace(shortfall=below / max(int(spoken.sum()), 1))

    @property
    def measures(self) -> tuple[float, float]:
        """Both grow as the speech gets less like the store's."""
        return self.shortfall, float(
            np.median(self.nearest[self.spoken] if self.spoken.any() else self.nearest)
        )


class HmmEvidence(NamedTuple):
    """A `StoreEvidence`. With no first pass, only the store's text counts."""

    model: Model
    first_pass: FirstPassResult | None

    @property
    def listens(self) -> bool:
        return self.first_pass is not None

    @property
    def words(self) -> list[WordHypothesis]:
        return self.first_pass.words if self.first_pass else []

    @property
    def known(self) -> Container[str]:
        return self.model.language(None).ids

    @property
    def vocabulary(self) -> Phrases:
        return self.model.phrases

    def sound_alikes(self, own: Words) -> list[Edit]:
        return self.first_pass.templates.edits(own) if self.first_pass else []

    def gains(self, own: Words, edits: Sequence[Edit], rarity: Callable[[str], float]) -> np.ndarray:
        sounds = np.zeros((2, len(edits)))
        if heard := self.first_pass:
            sounds[:] = _acoustic_gains(self.model, heard, own, edits), heard.templates.gains(own, edits)
        return np.column_stack([*sounds, _text_gains(self.model, own, edits, rarity)])


def path_cost(model: Model, scores: np.ndarray, text: Phrase) -> float | None:
    """Of the best alignment of the words with these frames; None if one cannot be said with the store's units."""
    pronunciations = model.pronunciations(text)
    if not all(word in pronunciations for word in text):
        return None
    graph = transcript_graph(text, pronunciations, model.states.unit_ids)
    if not len(scores) or (found := best_alignment(graph, scores, model.states.of(graph.phones))) is None:
        return _UNFIT
    return -float(scores[np.arange(len(scores)), found.labels(model.states)].sum())


def _acoustic_gains(model: Model, heard: FirstPassResult, own: Words, edits: Sequence[Edit]) -> np.ndarray:
    """How much better each fits the frames than the words that it replaces."""
    text, gains = text_of(own), np.zeros(len(edits))

    def frame(time: float) -> int:
        return max(0, round((time - heard.start) / model.front_end.frame_seconds))

    @cache
    def cost(start: int, end: int, words: Phrase) -> float | None:
        return path_cost(model, heard.scores[start:end], words)

    for n, (low, high, words, _) in enumerate(edits):
        first, last = max(0, low - _CONTEXT), min(len(own), high + _CONTEXT)
        start = frame(own[first].start) if first else 0
        end = frame(own[last - 1].end) if last < len(own) else len(heard.scores)
        before = cost(start, end, text[first:last])
        after = cost(start, end, (*text[first:low], *text_of(words), *text[high:last]))
        gains[n] = 0 if before is None or after is None else before - after
    return gains


def _text_gains(
    model: Model, own: Words, edits: Sequence[Edit], rarity: Callable[[str], float]
) -> np.ndarray:
    """[edits, 2]: how much likelier the store's text makes each than general text would, and how many fewer of its words are unknown."""
    text, language, rows = text_of(own), model.language(None), np.zeros((len(edits), 2))

    @cache
    def gain(words: Phrase, skipped: int, ends: bool) -> np.ndarray:
        costs = language.word_costs(words)
        general = np.array([*map(rarity, words), 2.5])
        ratios = np.logaddexp(np.log(1 - _GENERAL) + general - costs, np.log(_GENERAL))
        return np.array([ratios[skipped : None if ends else -1].sum(), -np.isinf(costs).sum()])

    for row, (low, high, words, _) in zip(rows, edits, strict=True):
        before, after = text[max(0, low - _CONTEXT) : low], text[high : high + _CONTEXT]
        new, old = (
            gain((*before, *x, *after), len(before), len(after) < _CONTEXT)
            for x in (text_of(words), text[low:high])
        )
        row[:] = new - old
    return rows
