"""Beam search for a token-and-duration transducer (Xu et al. 2023), over a batch of segments.

Each segment's search moves frame by frame. A step writes a token or a blank, and moves on by its duration.
Scorers join at one place, `_Beam.expand`, where they may change the step's log probabilities.
"""

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any, NamedTuple, Protocol

import numpy as np

from soundalike.settings import setting
from soundalike.transducer.network import Network, Prediction
from soundalike.transducer.tokens import PUNCTUATION

_CONTEXT = 4  # tokens; hypotheses that end in the same ones, at the same frame, are recombined
_MOST_AT_A_FRAME = 10  # tokens, so that steps of no duration cannot loop
_DURATION_BEAM = 2.5  # nats below a token's likeliest duration


@dataclass(frozen=True)
class SearchSettings:
    width: int = setting(4, "Hypotheses that are kept at each frame", 1, 64)
    beam: float = setting(4.0, "Nats behind the best hypothesis at which one is dropped", 0, 50)

    def with_room(self) -> "SearchSettings":
        """For learnt words, which the model's many spellings of an unknown name would crowd out."""
        return SearchSettings(self.width + self.width // 2, self.beam)

    def widened(self) -> "SearchSettings":
        """For a list of words, whose hypotheses start far behind."""
        return SearchSettings(2 * self.width, 1.75 * self.beam)


@dataclass(slots=True)
class Step:
    """The log probabilities of what one hypothesis may do next. Scorers change them in place."""

    frame: int
    tokens: np.ndarray  # the last is the blank's
    durations: np.ndarray
    own_durations: dict[int, np.ndarray] = field(default_factory=dict)  # of tokens that have their own


class Scorer(Protocol):
    """Further evidence for one segment. Each hypothesis carries a state of the scorer's."""

    @property
    def start(self) -> Any: ...

    def score(self, state: Any, step: Step) -> Any:
        """Change the step. What it gives is passed to `advance`."""
        ...

    def advance(self, scored: Any, token: int) -> Any:
        """The state after a token or the blank."""
        ...

    def pending(self, state: Any, ended: bool) -> float:
        """The bonus in a hypothesis's score that it has yet to earn."""
        ...


class AlphabetScorer(NamedTuple):
    """A `Scorer` that keeps to some letters."""

    foreign: np.ndarray  # tokens
    cost: float
    start: None = None

    def score(self, state: None, step: Step) -> None:
        step.tokens[self.foreign] -= self.cost

    def advance(self, scored: None, token: int) -> None:
        return None

    def pending(self, state: None, ended: bool) -> float:
        return 0.0


class Emission(NamedTuple):
    """A token on a path. A path is its last emission, which links to those before."""

    token: int
    frame: int
    duration: int
    log_probability: float  # by the model alone
    score: float  # with the scorers
    before: "Emission | None"


class Rival(NamedTuple):
    """A path that lost to another when they were recombined."""

    path: Emission | None
    winner: Emission | None
    deficit: float  # in nats


class Result(NamedTuple):
    path: list[Emission]
    rivals: list[Rival]


@dataclass(slots=True, eq=False)
class _Text:
    """Some tokens. Hypotheses that have written the same ones share it, so the predictor reads them once."""

    context: tuple[int, ...]  # the last few
    prediction: Prediction
    predicted: bool = False  # until then, the prediction is from before the last token
    longer: dict[int, "_Text"] = field(default_factory=dict)

    def followed_by(self, token: int) -> "_Text":
        if token not in self.longer:
            self.longer[token] = _Text((*self.context, token)[-_CONTEXT:], self.prediction)
        return self.longer[token]


@dataclass(slots=True)
class _Hypothesis:
    score: float
    path: Emission | None
    text: _Text
    states: tuple[Any, ...]  # of the scorers
    pending: float  # the part of the score that it has yet to earn
    stayed: int = 0  # tokens that it has written at this frame
    rivals: tuple[Rival, ...] = ()

    @property
    def earned(self) -> float:
        return self.score - self.pending


def search(
    network: Network,
    segments: Sequence[np.ndarray],
    scorers: Sequence[Sequence[Scorer]],
    settings: SearchSettings,
    token_bonus: float = 0.0,
) -> list[Result]:
    """The best path through each segment's frames, under that segment's scorers. Each spoken token gets the bonus."""
    beams = [_Beam(*pair, settings, network, token_bonus) for pair in zip(segments, scorers, strict=True)]
    while rows := [(beam, one) for beam in beams for one in beam.next_hypotheses()]:
        if waiting := [*dict.fromkeys(one.text for _, one in rows if not one.text.predicted)]:
            _predict(network, waiting)
        sums = np.array([beam.frames[beam.frame] + one.text.prediction.output for beam, one in rows])
        for (beam, one), tokens, durations in zip(rows, *network.joint(sums), strict=True):
            beam.expand(one, Step(beam.frame, tokens, durations))
    return [beam.result() for beam in beams]


def emissions(path: Emission | None, most: float = math.inf) -> list[Emission]:
    """A path's tokens in order, or only so many of its last."""
    found = list[Emission]()
    while path is not None and len(found) < most:
        found.append(path)
        path = path.before
    return found[::-1]


def _predict(network: Network, waiting: Sequence[_Text]) -> None:
    states, tokens = [one.prediction.state for one in waiting], [one.context[-1] for one in waiting]
    for one, prediction in zip(waiting, network.predict(states, tokens), strict=True):
        one.prediction, one.predicted = prediction, True


class _Beam:
    """The hypotheses of one segment, by the frame that each has reached."""

    def __init__(
        self,
        frames: np.ndarray,
        scorers: Sequence[Scorer],
        settings: SearchSettings,
        network: Network,
        token_bonus: float,
    ) -> None:
        self.frames, self.frame = frames, 0
        self._labels, self._token_bonus = network.vocabulary.labels, token_bonus
        self._scorers, self._settings, self._blank = scorers, settings, network.vocabulary.blank
        first = _Hypothesis(
            0.0, None, _Text((), network.start, True), tuple(scorer.start for scorer in scorers), 0.0
        )
        self._at: dict[int, dict[Hashable, _Hypothesis]] = {0: {(): first}}

    def next_hypotheses(self) -> list[_Hypothesis]:
        """Those at the earliest frame that are worth a step; none once all have reached the end."""
        while (frame := min(self._at)) < len(self.frames):
            floor = max(one.earned for own in self._at.values() for one in own.values())
            hopeful = [
                one for one in self._at.pop(frame).values() if one.score >= floor - self._settings.beam
            ]
            kept = sorted(hopeful, key=attrgetter("score"), reverse=True)[: self._settings.width]
            if kept:
                # Hypotheses that live on a pending bonus must not crowd out the best of the others.
                surest = max(hopeful, key=attrgetter("earned"))
                self.frame = frame
                return kept if any(one is surest for one in kept) else [*kept, surest]
        return []

    def expand(self, one: _Hypothesis, step: Step) -> None:
        own = step.tokens.copy()
        scored = [scorer.score(state, step) for scorer, state in zip(self._scorers, one.states, strict=True)]
        for token in self._likely_tokens(step.tokens, int(own.argmax())):
            states = tuple(scorer.advance(s, token) for scorer, s in zip(self._scorers, scored, strict=True))
            pending = self._pending(states, False)
            score, is_blank = one.score + float(step.tokens[token]), token == self._blank
            score += 0.0 if is_blank or self._labels[token] == PUNCTUATION else self._token_bonus
            text = one.text if is_blank else one.text.followed_by(token)
            durations = step.own_durations.get(token, step.durations)
            for duration, chance in _likely_durations(durations, is_blank or one.stayed >= _MOST_AT_A_FRAME):
                path = one.path
                if not is_blank:
                    path = Emission(
                        token, step.frame, duration, float(own[token]), float(step.tokens[token]), path
                    )
                stayed = 0 if duration else one.stayed + 1
                later = _Hypothesis(score + chance, path, text, states, pending, stayed, one.rivals)
                self._put(later, min(step.frame + duration, len(self.frames)))

    def result(self) -> Result:
        ended = [
            (one.score - self._pending(one.states, True), one) for one in self._at[len(self.frames)].values()
        ]
        (top, best), *others = sorted(ended, key=lambda pair: -pair[0])
        last = [Rival(other.path, best.path, top - score) for score, other in others]
        return Result(emissions(best.path), [*best.rivals, *last])

    def _likely_tokens(self, scores: np.ndarray, models_own: int) -> list[int]:
        tokens = np.flatnonzero(scores >= scores.max() - self._settings.beam)
        if len(tokens) <= self._settings.width:
            return tokens.tolist()
        best = tokens[np.argsort(-scores[tokens], kind="stable")[: self._settings.width]].tolist()
        return best if models_own in best else [*best, models_own]

    def _put(self, new: _Hypothesis, frame: int) -> None:
        """Alignments of the same tokens add up. Of different texts that end alike, the worse becomes a rival."""
        here = self._at.setdefault(frame, {})
        if (old := here.setdefault(new.text.context, new)) is new:
            return
        best, worst = (old, new) if old.earned >= new.earned else (new, old)
        if best.text is worst.text:
            best.score += math.log1p(math.exp(min(worst.score - best.score, 0)))
        else:
            best.rivals += (Rival(worst.path, best.path, best.earned - worst.earned),)
        here[new.text.context] = best

    def _pending(self, states: Sequence[Any], ended: bool) -> float:
        return sum(scorer.pending(state, ended) for scorer, state in zip(self._scorers, states, strict=True))


def _likely_durations(log_probabilities: np.ndarray, must_move: bool) -> Iterator[tuple[int, float]]:
    chances = log_probabilities.tolist()
    if must_move:
        chances[:2] = -math.inf, float(np.logaddexp(*chances[:2]))
    floor = max(chances) - _DURATION_BEAM
    return ((duration, chance) for duration, chance in enumerate(chances) if chance >= floor)
