"""The proposer seam: a pretrained model proposes words for a whole segment, and judges edits to them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from soundalike.engine import Speech, WordHypothesis
from soundalike.rescoring.ctc import CtcPosteriors
from soundalike.rescoring.edits import Edit, Words, text_of
from soundalike.rescoring.splicing import spliced
from soundalike.stages import StageRunner, directly
from soundalike.text.orthography import Orthography
from soundalike.writing import as_spoken

if TYPE_CHECKING:  # a job with another front end need not import the decoder
    from soundalike.whisper.transcriber import Encoded, Transcriber
    from soundalike.writing import DecodedWord

_FOLLOWING = 2  # written words after an edit whose cost it may change
_EITHER_CASE = 2.5  # nats of rarity within which a word is tried both with a capital and without
_WORST_SPELLING, _FLUENCY = 200.0, 30.0  # the most that an edit costs


class ScoredEdit(NamedTuple):
    edit: Edit  # as the proposer would write it
    cost: float  # beyond that of its best hypothesis
    fluency: float = 0.0  # the same by the text alone


class NBestGenerator(Protocol):
    """Of one segment. Times are seconds from the start of its file."""

    def propose(self) -> list[list[WordHypothesis]]:
        """At least one hypothesis, the best first."""
        ...

    def judge(self, own: Words, edits: Sequence[Edit], limits: np.ndarray) -> list[ScoredEdit]:
        """Each edit to its best hypothesis. Fluency takes further work, so only those that cost less than their limit get it."""
        ...

    def rarity(self, word: str) -> float:
        """A rough negative log probability of the word in any text."""
        ...


@dataclass(frozen=True)
class WhisperNBest:
    model: "Transcriber"
    encoded: "Encoded"
    speech: Speech
    language: str
    margin: float  # nats within which other hypotheses are kept
    orthography: Orthography | None = None  # by default, the usual rules of the language
    run: StageRunner = directly  # a sweep's cells share the decoder's search

    def propose(self) -> list[list[WordHypothesis]]:
        found = self.run(_alternatives, self.model, self.encoded, self.language, self.margin)
        rules = self.orthography or Orthography(self.language == "en")
        spoken = (as_spoken(words, self.speech.start, rules) for words in found)
        return [list(filter(self.speech.covers, words)) for words in spoken]

    def judge(self, own: Words, edits: Sequence[Edit], limits: np.ndarray) -> list[ScoredEdit]:
        ways = [(n, way) for n, edit in enumerate(edits) for way in self._ways(edit)]
        best: dict[int, tuple[Edit, float]] = {}
        for (n, way), cost in zip(
            ways, self._costs(self.encoded, own, [way for _, way in ways]), strict=True
        ):
            best[n] = min(best.get(n, (way, cost)), (way, cost), key=lambda pair: pair[1])
        blind = np.zeros(len(best))
        if hopeful := [n for n, (_, cost) in best.items() if cost < limits[n]]:
            blind[hopeful] = self._costs(self.model.unheard, own, [best[n][0] for n in hopeful])
        return [
            ScoredEdit(*pair, cost)
            for pair, cost in zip(best.values(), blind.clip(-_FLUENCY, _FLUENCY).tolist(), strict=True)
        ]

    def rarity(self, word: str) -> float:
        return min(self.model.rarity(word), self.model.rarity(word.capitalize()))

    def _costs(self, encoded: "Encoded", own: Words, edits: Sequence[Edit]) -> np.ndarray:
        texts = []
        for edit in edits:
            starts = [n for n in range(edit.high, len(own)) if own[n].written][_FOLLOWING:]
            stop, whole = (starts[0], False) if starts else (len(own), True)
            changed = spliced(own, edit)
            texts += [(_written(own[:stop]), whole), (_written(changed[: stop - len(own) or None]), whole)]
        plain, changed_costs = self.model.costs(encoded, self.language, texts).reshape(-1, 2).T
        return np.minimum(changed_costs - np.minimum(plain, 1e4), _WORST_SPELLING)

    def _ways(self, edit: Edit) -> list[Edit]:
        """Whether a word takes a capital is guessed from the tokenizer, and tried where that cannot tell."""

        def guess(one: WordHypothesis, bias: float) -> WordHypothesis:
            capital = self.model.rarity(one.word.capitalize()) + bias < self.model.rarity(one.word)
            return one._replace(written=one.word.capitalize() if capital else one.word)

        biases = (_EITHER_CASE, -_EITHER_CASE) if len(edit.words) <= 2 else (0.0,)
        ways = [tuple(guess(w, bias) if w.written is None else w for w in edit.words) for bias in biases]
        return [edit._replace(words=way) for way in {_written(way): way for way in ways}.values()]


def _alternatives(
    model: "Transcriber", encoded: "Encoded", language: str, margin: float
) -> list[list["DecodedWord"]]:
    return model.alternatives(encoded, language, margin=margin)


class CtcNBest:
    def __init__(self, ctc: CtcPosteriors, speech: Speech, frame_seconds: float) -> None:
        self._ctc, self._speech, self._seconds = ctc, speech, frame_seconds

    def propose(self) -> list[list[WordHypothesis]]:
        best = self._ctc.log_probabilities.max(axis=1).astype(np.float32)
        words = (
            WordHypothesis(*one, float(np.exp(best[one.start : one.end].sum())), pretrained=True)
            for one in self._ctc.propose()
        )
        return [[one.in_seconds(self._speech.start, self._seconds) for one in words]]

    def judge(self, own: Words, edits: Sequence[Edit], limits: np.ndarray) -> list[ScoredEdit]:
        def cost(edit: Edit) -> float:
            start = self._frame(own[edit.low - 1].end) if edit.low else 0
            end = self._frame(own[edit.high].start) if edit.high < len(own) else None
            # The encoder is far too sure of itself.
            return 2 * float(np.sqrt(min(self._ctc.cost(text_of(edit.words), start, end), _WORST_SPELLING)))

        return [ScoredEdit(edit, cost(edit)) for edit in edits]

    def rarity(self, word: str) -> float:
        return 3.0 + 1.2 * len(word)

    def _frame(self, time: float) -> int:
        return round((time - self._speech.start) / self._seconds)


class Remembering:
    """For weighing one segment several times under the same limits: no search or judgement is made twice."""

    def __init__(self, generator: NBestGenerator) -> None:
        self._proposer, self._proposed = generator, generator.propose()
        self._judged: dict[object, ScoredEdit] = {}

    def propose(self) -> list[list[WordHypothesis]]:
        return self._proposed

    def judge(self, own: Words, edits: Sequence[Edit], limits: np.ndarray) -> list[ScoredEdit]:
        if new := [n for n, edit in enumerate(edits) if edit.key not in self._judged]:
            judged = self._proposer.judge(own, [edits[n] for n in new], limits[new])
            self._judged |= {one.edit.key: one for one in judged}
        known = ((edit, self._judged[edit.key]) for edit in edits)
        return [one._replace(edit=one.edit._replace(origin=edit.origin)) for edit, one in known]

    def rarity(self, word: str) -> float:
        return self._proposer.rarity(word)


def _written(words: Words) -> str:
    return "".join(" " * one.spaced + one.written for one in words if one.written).lstrip()
