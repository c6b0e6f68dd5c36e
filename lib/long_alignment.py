"""Align a long recording with its text, as Kaldi does: recognise it, anchor the text, and align between the anchors."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from soundalike.anchors import Anchored, anchor
from soundalike.audio.read import RATE
from soundalike.audio.segmentation import cut_at_pauses
from soundalike.engine import LONGEST, Engine, Options, Passage, Speech, WordHypothesis, detect_speech
from soundalike.languages.detection import LanguageTally
from soundalike.languages.stretches import Phrases, stretches_of

Result = TypeVar("Result")
LONG = 60.0  # seconds, beyond which a text is not at first forced onto its audio whole
ENOUGH = 0.4  # the share of a text that must be heard, or else a recording of a few minutes is taken whole
_SAMPLED = 4  # pieces by which the language is decided
_MARGIN = 0.3  # seconds around a passage


class Pieces(Protocol):
    """A recording that has been cut at its pauses."""

    @property
    def edges(self) -> list[float]:
        """The times at which the pieces start, and the last one's end."""
        ...

    def map(
        self, function: Callable[..., list[Result]], arguments: Sequence[tuple[Any, ...] | None]
    ) -> list[Result]:
        """``function(speech, *own)`` of each piece that holds speech and has arguments, joined."""
        ...


class PiecesInMemory(NamedTuple):
    pieces: list[Speech]

    @classmethod
    def of(cls, samples: np.ndarray) -> "PiecesInMemory":
        return cls(
            [detect_speech(own, first / RATE) for first, own in cut_at_pauses([samples], longest=LONGEST)]
        )

    @property
    def edges(self) -> list[float]:
        return [*(piece.start for piece in self.pieces), self.pieces[-1].end]

    def map(
        self, function: Callable[..., list[Result]], arguments: Sequence[tuple[Any, ...] | None]
    ) -> list[Result]:
        wanted = (
            pair for pair in zip(self.pieces, arguments, strict=True) if pair[0].spans and pair[1] is not None
        )
        return [one for piece, own in wanted for one in function(piece, *own or ())]


def heard_in(pieces: Pieces, recognise: Callable[[Speech], list[WordHypothesis]]) -> list[WordHypothesis]:
    return pieces.map(recognise, [()] * (len(pieces.edges) - 1))


def language_of(pieces: Pieces, listen: Callable[[Speech], Phrases], tally: LanguageTally) -> str | None:
    """The main one, by a few pieces from all over the recording."""
    count = len(pieces.edges) - 1
    chosen = set(np.linspace(0, count, _SAMPLED + 2)[1:-1].astype(int).tolist())
    heard = pieces.map(partial(_listed, listen), [() if n in chosen else None for n in range(count)])
    guesses = [
        one.guess.language for own in stretches_of(tally, heard, [("", None)] * len(heard)) for one in own
    ]
    return max(guesses, key=guesses.count, default=None)


def _listed(listen: Callable[[Speech], Phrases], speech: Speech) -> list[Phrases]:
    return [listen(speech)]


def anchored(engine: Engine, options: Options, pieces: Pieces, text: Sequence[str]) -> Anchored:
    """The normalised text's words, at the times at which the engine heard them."""
    return anchor(
        text, heard_in(pieces, partial(recognised, engine, replace(options, script=tuple(text), cite=False)))
    )


def refined(engine: Engine, pieces: Pieces, found: Anchored) -> Anchored:
    if engine.refines:
        passages = [(own,) if own else None for own in passages_by_piece(found, pieces.edges)]
        for place, word in pieces.map(engine.refine, passages):
            found.words[place] = word
    return found


def recognised(engine: Engine, options: Options, speech: Speech) -> list[WordHypothesis]:
    return engine.recognise([speech if engine.rejects_noise else speech.trimmed()], options)[0].words


def passages_by_piece(anchored: Anchored, edges: Sequence[float]) -> list[list[Passage]]:
    found: list[list[Passage]] = [[] for _ in edges[1:]]
    for low, high, run in anchored.passages(edges[0], edges[-1]):
        words = [word for n in run if (word := anchored.words[n])]
        owners = np.searchsorted(edges[1:-1], [(word.start + word.end) / 2 for word in words])
        for rows in np.split(np.arange(len(words)), np.flatnonzero(np.diff(owners)) + 1):
            own, n = words[rows[0] : rows[-1] + 1], owners[rows[0]]
            start = max(low, edges[n], own[0].start - _MARGIN)
            end = min(high, edges[n + 1], own[-1].end + _MARGIN)
            start = max(start, found[n][-1].end) if found[n] else start
            found[n].append(Passage(start, end, run.start + int(rows[0]), own))
    return found
