"""What a store has to say about each edit: how it sounds to the exemplars, and how it reads beside their text."""

from collections.abc import Callable, Sequence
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
from soundalike.rescoring.edits import Edit, Origin, Phrase, Phrases, Words, text_of

_CONTEXT = 2  # words on each side of an edit that are aligned and read with it
_UNFIT = 1e3  # the cost of words that are too many for their frames
_COMMON, _RAREST = 11.0, 14.0  # the rarity up to which a word is common, and how much more counts
_LEAST_FAVOUR = 2.0
_GENERAL = 0.3  # the share of general text in the mix that the store's language model is judged by


class EditFeatures(NamedTuple):
    """What speaks for an edit, or the weight of each."""

    edit: float = 0.0  # 1
    pretrained: float = 0.0  # in the pretrained model's log probability
    assured: float = 0.0  # the same, by how sure it is of the whole segment
    fluency: float = 0.0  # in that of the same model when it hears nothing
    acoustic: float = 0.0  # in the store's scores of the frames, compressed
    text: float = 0.0  # in its language model, beyond general text
    known: float = 0.0  # fewer words that it does not know
    rarity: float = 0.0  # in general text
    length: float = 0.0  # words
    store: float = 0.0  # 1 if it is from the store's best path
    sure: float = 0.0  # and the confidence there
    spelling: float = 0.0  # 1 for a look-alike
    rare: float = 0.0  # the rarity of rare words that the store knows
    listed: float = 0.0  # and of those on the user's list


class FirstPassResult(NamedTuple):
    """The store's side of one segment."""

    words: list[WordHypothesis]  # its own best, in seconds
    start: float  # seconds from the start of the file
    scores: np.ndarray  # [frames, states]: the first pass's, per unit of weight
    nearest: np.ndarray  # [frames]: the squared distance of the nearest exemplar, per dimension
    spoken: np.ndarray  # [frames]: whether the likeliest state is not silence
    shortfall: float  # of its best path below the likeliest states, per spoken frame

    @classmethod
    def of(
        cls, model: Model, weights: Sequence[float], best: LatticePath, words: Words, start: float
    ) -> "FirstPassResult":
        scores = mix(weights, best.scores) / np.float32(sum(weights))
        spoken = model.states.unit_of[scores.argmax(axis=1)] != SILENCE
        distances = [one.nearest for one in best.scores if one.nearest is not None]
        nearest = distances[0] / model.quantiser.d if distances else np.ones(len(scores))
        heard = cls(list(words), start, scores, nearest, spoken, 0.0)
        cost = path_cost(model, scores, text_of(words))
        below = _UNFIT if cost is None else cost + float(scores.max(axis=1).sum())
        return heard._replace(shortfall=below / max(int(spoken.sum()), 1))

    @property
    def measures(self) -> tuple[float, float]:
        """Both grow as the speech gets less like the store's."""
        return self.shortfall, float(
            np.median(self.nearest[self.spoken] if self.spoken.any() else self.nearest)
        )


def edit_features(
    own: Words,
    edits: Sequence[Edit],
    rarity: Callable[[str], float],
    favoured: Phrases,
    model: Model | None,
    heard: FirstPassResult | None,
) -> np.ndarray:
    """[edits, `EditFeatures`], but for the pretrained model's."""
    known, rarity, none = model.language(None).ids if model else (), cache(rarity), np.zeros((len(edits), 2))
    texts = _text_gains(model, own, edits, rarity) if model else none
    sounds = _acoustic_gains(model, heard, own, edits) if model and heard else none[:, 0]

    def sums(words: Phrase, before: Phrase, after: Phrase) -> np.ndarray:
        rare = sum(
            np.clip(rarity(word) - _COMMON, 0, _RAREST)
            for word in words
            if word in known and "'" not in word and not favoured.among((word,))
        )
        wanted = (sum(map(rarity, phrase)) for phrase in favoured.among((*before, *words, *after)))
        listed = sum(np.clip(cost - favoured.cost, _LEAST_FAVOUR, _RAREST) for cost in wanted)
        return np.array(
            [-sum(min(rarity(word), _COMMON + _RAREST) for word in words), len(words), rare, listed]
        )

    rows, text = [], text_of(own)
    for (low, high, words, origin), sound, read in zip(edits, sounds, texts, strict=True):
        around, store = (text[max(0, low - 4) : low], text[high : high + 4]), origin == Origin.STORE
        general, length, rare, listed = sums(text_of(words), *around) - sums(text[low:high], *around)
        rows.append(
            EditFeatures(
                edit=1,
                acoustic=10 * np.arcsinh(sound / 20),
                text=read[0],
                known=read[1],
                rarity=general,
                length=length,
                store=store,
                sure=store * (min((word.confidence for word in words), default=0.5) - 0.5),
                spelling=origin == Origin.SPELLING,
                rare=rare,
                listed=listed,
            )
        )
    return np.array(rows, float).reshape(-1, len(EditFeatures._fields))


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
