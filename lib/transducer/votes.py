"""The neighbours of a frame vote on the next step, under De Wachter's concatenation costs.

Each neighbour offers the few stored steps around its frame. A step weighs less if its context is unlike the
hypothesis's. It can also be made to pay for another gender or speaker, and for leaving the exemplar before.
A small network turns each leading label's tally into a mass that is added to the model's probability. So near,
agreeing exemplars count and far ones do not. Votes leave capitals and punctuation to the model.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from soundalike.kernels import kernel
from soundalike.settings import choice, setting
from soundalike.transducer.exemplars import (
    BEFORE,
    CORRECTED,
    END,
    LABEL,
    LIKELIEST,
    OFFSET,
    START,
    Neighbours,
)
from soundalike.transducer.network import DURATIONS, Network
from soundalike.transducer.search import Step
from soundalike.transducer.tokens import PUNCTUATION, Vocabulary
from soundalike.transducer.weights import Perceptron

CANDIDATES, FEATURES = 4, 20  # labels that get a mass at one step, and what is known of each
_LATEST, _EARLIEST = 2, 1  # frames by which a hypothesis may be behind or ahead of an exemplar
_SOON = 0.35  # of the vote of a step that is one frame away goes to its token, and the rest to the blank
_LEAST_LOG = -20.0
_BORROWED = 0.8  # the most that a token's duration follows the exemplars

# The columns of a tally's sums.
_MASS, _BEST, _VOTERS, _CORRECTED, _SAME_ERROR, _MODEL_RIGHT, _LAST, _LAST_TWO, _SUCCESSOR, _COSINE = range(
    10
)


class Costs(NamedTuple):
    """In nats, as the kernel takes them."""

    context: float
    within_word: float
    timing: float
    join: float
    gender: float
    speaker: float


@dataclass(frozen=True)
class VoteSettings:
    vote_weight: float = setting(
        1.0, "Multiplies the mass that the neighbours' votes get; 0 leaves them out", 0, 100
    )
    # Where votes disagree with the model, every token loses a little. A path that writes nothing loses nothing.
    token_bonus: float = setting(0.5, "Nats for each token that is written under votes", 0, 10)
    weighting: str = choice(("distance", "sparse"), "Weigh neighbours by their cosine, or by a sparse code")
    temperature: float = setting(0.04, "The fall in cosine that costs a neighbour one nat", 1e-3, 10)
    context_cost: float = setting(3.0, "For each of the last two tokens that an exemplar's context lacks")
    # On training speakers of four corpora, the next three saved no errors.
    join_cost: float = setting(0.0, "Unless an exemplar follows the one before in its recording")
    gender_cost: float = setting(0.0, "For a change of gender; an unknown one costs nothing")
    speaker_cost: float = setting(0.0, "For a change of speaker")
    within_word_cost: float = setting(5.0)  # for going on with a word after another token than the exemplar's
    timing_cost: float = setting(2.5)  # for each frame by which the hypothesis is behind or ahead

    @property
    def costs(self) -> Costs:
        own = self.context_cost, self.within_word_cost, self.timing_cost, self.join_cost
        return Costs(*map(float, (*own, self.gender_cost, self.speaker_cost)))


class History(NamedTuple):
    """A hypothesis's last two labels, and the exemplar that voted most for the last."""

    last: int = START
    before: int = START
    step: int = 0
    speaker: int = 0
    gender: int = 0


class Labels(NamedTuple):
    """The `Vocabulary`, as the kernel takes it."""

    of_token: np.ndarray
    variants: np.ndarray
    opens_word: np.ndarray
    punctuation: np.ndarray  # its tokens

    @classmethod
    def of(cls, vocabulary: Vocabulary) -> "Labels":
        punctuation = np.flatnonzero(vocabulary.labels == PUNCTUATION)
        return cls(vocabulary.labels, vocabulary.variants, vocabulary.opens_word, punctuation)


class Tally(NamedTuple):
    """The labels with the most votes at one step; -1 where there are fewer than `CANDIDATES`."""

    labels: np.ndarray
    features: np.ndarray  # float32 [`CANDIDATES`, `FEATURES`]
    durations: np.ndarray  # the share of each among a label's voters
    voters: np.ndarray  # int64 [`CANDIDATES`, 3]: the step, speaker and gender of the one that weighed most
    spoken: float  # the model's probability of anything but punctuation


class VoteScorer:
    """A `Scorer` for one segment. ``log_weights`` are the neighbours' before any cost."""

    start = History()

    def __init__(
        self,
        labels: Labels,
        neighbours: Neighbours,
        log_weights: np.ndarray,
        costs: Costs,
        gate: Perceptron,
        bias: float,
    ) -> None:
        self._labels, self._neighbours, self._log_weights = labels, neighbours, log_weights
        self._costs, self._gate, self._bias = costs, gate, bias
        self._familiarity = familiarity(neighbours)

    def tally(self, history: History, frame: int, log_probabilities: np.ndarray) -> Tally:
        near, labels = self._neighbours, self._labels
        own = self._log_weights[frame], near.cosine[frame], near.window[frame]
        traits = near.step[frame], near.speaker[frame], near.gender[frame]
        model = log_probabilities, labels.of_token[log_probabilities.argmax()]
        votes = _count(*own, *traits, history, self._costs, labels.opens_word, model[1])
        return Tally(*_leading(*votes, near.cosine[frame], *model, labels, self._familiarity))

    def score(self, state: History, step: Step) -> tuple[History, Tally]:
        tally = self.tally(state, step.frame, step.tokens)
        masses = np.exp(self._gate.log_odds(tally.features) + self._bias)
        tokens, durations = _add_masses(step.tokens, step.durations, tally, masses, self._labels)
        step.own_durations.update(zip(tokens.tolist(), durations, strict=True))
        return state, tally

    def advance(self, scored: tuple[History, Tally], token: int) -> History:
        (history, tally), label = scored, int(self._labels.of_token[token])
        if label == PUNCTUATION or token == len(self._labels.of_token) - 1:
            return history
        labels = tally.labels.tolist()
        voter = tally.voters[labels.index(label)].tolist() if label in labels else (0, *history[3:])
        return History(label, history.last, *voter)

    def pending(self, state: History, ended: bool) -> float:
        return 0.0


class ForcedSteps(NamedTuple):
    """The tallies along a known path, on which the gate is fitted. Steps that write punctuation are left out."""

    features: np.ndarray  # [steps, `CANDIDATES`, `FEATURES`]
    present: np.ndarray  # bool [steps, `CANDIDATES`]
    right: np.ndarray  # likewise: whether the candidate is the path's label
    model: np.ndarray  # [steps]: the model's probability of that label

    def cost(self, log_masses: np.ndarray) -> float:
        """The negative log probability of the path's labels."""
        masses = np.exp(log_masses) * self.present
        return -float(
            np.log((self.model + (masses * self.right).sum(axis=1)) / (1 + masses.sum(axis=1))).sum()
        )


def familiarity(neighbours: Neighbours) -> float:
    """How like the store a segment sounds: the mean cosine of its frames' nearest neighbours."""
    return float(neighbours.cosine[:, 0].mean())


def path_probabilities(
    network: Network, frames: np.ndarray, at: np.ndarray, tokens: np.ndarray
) -> np.ndarray:
    """The model's log probabilities at each step of a path, which writes these tokens and blanks at these frames."""
    writes = tokens != network.vocabulary.blank
    (predictions,) = network.predict_along([network.start], [tokens[writes].tolist()])
    return network.joint(
        frames[at] + np.array([one.output for one in predictions])[np.cumsum(writes) - writes]
    )[0]


def forced_steps(
    scorer: VoteScorer,
    labels: Labels,
    at: Sequence[int],
    tokens: Sequence[int],
    log_probabilities: np.ndarray,
) -> ForcedSteps:
    def rows() -> Iterator[tuple[object, ...]]:
        history = scorer.start
        for frame, token, own in zip(at, tokens, log_probabilities, strict=True):
            if (label := labels.of_token[token]) != PUNCTUATION:
                tally = scorer.tally(history, frame, own)
                chance = math.exp(_label_log_probability(own, label, labels.variants)) / tally.spoken
                yield tally.features, tally.labels >= 0, tally.labels == label, chance
                history = scorer.advance((history, tally), token)

    return ForcedSteps(*map(np.array, zip(*rows(), strict=True)))


@kernel
def _count(
    log_weights: np.ndarray,
    cosines: np.ndarray,
    windows: np.ndarray,
    steps: np.ndarray,
    speakers: np.ndarray,
    genders: np.ndarray,
    history: History,
    costs: Costs,
    opens_word: np.ndarray,
    likeliest: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Each label that gets a vote, with its sums, its durations and its heaviest voter. The blank is the first."""
    room, blank, count = 4 * len(cosines) + 1, len(opens_word) - 1, 1
    labels, voters = np.full(room, blank), np.zeros((room, 3), np.int64)
    sums, durations = np.zeros((room, 10)), np.zeros((room, DURATIONS))
    for n in range(len(cosines)):
        changes = costs.speaker * _differ(history.speaker, speakers[n])
        changes += costs.gender * _differ(history.gender, genders[n])
        for place in range(BEFORE - 1, BEFORE + 3 if cosines[n] > -1 else 0):
            own, before = windows[n, place], windows[n, place - 1]
            if own[OFFSET] < -_LATEST or before[OFFSET] > _EARLIEST:
                continue
            last = before[LABEL] == history.last
            last_two = last and windows[n, place - 2, LABEL] == history.before
            follows = steps[n] + place - BEFORE == history.step + 1
            cost = changes + costs.context * (2 - last - last_two) + costs.join * (not follows)
            cost += costs.timing * (max(-own[OFFSET], 0) + max(before[OFFSET], 0))
            cost += costs.within_word * (own[LABEL] != END and not opens_word[own[LABEL]] and not last)
            writing = 1.0 if own[OFFSET] <= 0 else _SOON * (own[OFFSET] == 1)
            for writes in range(writing == 1, 1 + (writing > 0)):
                weight = math.exp(log_weights[n] - cost) * (writing if writes else 1 - writing)
                row = 0
                while writes and row < count and labels[row] != own[LABEL]:
                    row += 1
                if row == count:
                    labels[row], count = own[LABEL], count + 1
                if weight > sums[row, _BEST]:
                    sums[row, _BEST] = weight
                    voters[row] = steps[n] + place - BEFORE, speakers[n], genders[n]
                sums[row, _COSINE] = max(sums[row, _COSINE], cosines[n])
                sums[row, _MASS] += weight
                sums[row, _VOTERS] += last
                sums[row, _CORRECTED] += weight * (own[CORRECTED] if writes else before[CORRECTED])
                sums[row, _SAME_ERROR] += weight * (writes and own[LIKELIEST] == likeliest != own[LABEL])
                sums[row, _MODEL_RIGHT] += weight * (writes and own[LIKELIEST] == own[LABEL])
                sums[row, _LAST] += weight * last
                sums[row, _LAST_TWO] += weight * last_two
                sums[row, _SUCCESSOR] += weight * follows
                durations[row, min(max(windows[n, place + writes, OFFSET], 0), DURATIONS - 1)] += weight
    return labels[:count], sums[:count], durations[:count], voters[:count]


@kernel
def _differ(one: int, other: int) -> bool:
    return one != other and one != 0 and other != 0


@kernel
def _label_log_probability(log_probabilities: np.ndarray, label: int, variants: np.ndarray) -> float:
    total, token = 1e-30, label
    while token >= 0:
        total, token = total + math.exp(log_probabilities[token]), variants[token]
    return math.log(total)


@kernel
def _leading(
    voted: np.ndarray,
    sums: np.ndarray,
    durations: np.ndarray,
    voters: np.ndarray,
    cosines: np.ndarray,
    log_probabilities: np.ndarray,
    likeliest: int,
    labels: Labels,
    familiar: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, float]:
    """The fields of a `Tally`."""
    leading, features = np.full(CANDIDATES, -1), np.zeros((CANDIDATES, FEATURES), np.float32)
    shares, heaviest = np.zeros((CANDIDATES, DURATIONS)), np.zeros((CANDIDATES, 3), np.int64)
    total, blank = sums[:, _MASS].sum() + 1e-300, len(log_probabilities) - 1
    doubt = math.log(1.001 - math.exp(_label_log_probability(log_probabilities, likeliest, labels.variants)))
    for place, row in enumerate(np.argsort(-sums[:, _MASS], kind="mergesort")[:CANDIDATES]):
        label, own = voted[row], sums[row]
        mass = own[_MASS]
        if mass <= 1e-4 * total:
            continue
        leading[place], shares[place], heaviest[place] = label, durations[row] / mass, voters[row]
        features[place, :6] = own[_CORRECTED:_COSINE] / mass
        others = (
            math.log(mass / total),
            mass / total,
            max(math.log(mass), 2 * _LEAST_LOG),
            own[_COSINE],
            math.log1p(own[_VOTERS]),
            max(_label_log_probability(log_probabilities, label, labels.variants), _LEAST_LOG),
            doubt,
            (sums[:, _MASS] * (voted == likeliest)).sum() / total,
            1.0 * (label == blank),
            1.0 * (likeliest == blank),
            1.0 * labels.opens_word[label],
            1.0 * cosines[0],
            max(1.0 * cosines[-1], 0.0),
            familiar,
        )
        features[place, 6:] = np.array(others)
    spoken = max(1.0 - np.exp(log_probabilities[labels.punctuation]).sum(), 1e-6)
    return leading, features, shares, heaviest, spoken


@kernel
def _add_masses(
    log_probabilities: np.ndarray, durations: np.ndarray, tally: Tally, masses: np.ndarray, labels: Labels
) -> tuple[np.ndarray, np.ndarray]:
    """Change the probabilities in place. Gives the tokens that gained, and the log probabilities of their durations.

    A label's mass is shared among its tokens as the model shares its own.
    """
    tokens, mixed, count = np.empty(8 * CANDIDATES, np.int64), np.empty((8 * CANDIDATES, DURATIONS)), 0
    for place, label in enumerate(tally.labels):
        if label >= 0:
            gain = tally.spoken * masses[place]
            growth = math.log1p(
                gain / math.exp(_label_log_probability(log_probabilities, label, labels.variants))
            )
            borrowed, token = _BORROWED * -math.expm1(-growth), label
            while token >= 0 and count < len(tokens):
                log_probabilities[token] += growth
                mixed[count] = np.log(
                    borrowed * tally.durations[place] + (1 - borrowed) * np.exp(durations) + 1e-30
                )
                tokens[count], token, count = token, labels.variants[token], count + 1
    shrinking = np.float32(math.log1p(masses[tally.labels >= 0].sum()))
    log_probabilities -= shrinking
    log_probabilities[labels.punctuation] += shrinking
    return tokens[:count], mixed[:count]
