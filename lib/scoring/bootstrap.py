"""How far a word error rate can be trusted: percentile bootstrap intervals and a paired test.

One speaker's errors are correlated, so whole speakers are resampled where there are enough of them.
Results depend on the seed, and not on the order of the utterances.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from soundalike.errors import InputError
from soundalike.scoring.utterance import ScoredUtterance

RESAMPLES = 2000
MIN_SPEAKERS = 10  # with fewer, resampling speakers gives intervals that are far too narrow
_TAILS = (0.025, 0.975)


@dataclass(frozen=True, slots=True)
class Paired:
    """One word error rate minus another, its 95% interval, and the two-sided p of no difference."""

    difference: float
    low: float
    high: float
    p: float


def resampling_unit(utterances: Sequence[ScoredUtterance]) -> Literal["speaker", "utterance"]:
    """What `interval` and `paired` resample for these utterances."""
    speakers = {utterance.speaker for utterance in utterances} - {None}
    return "speaker" if len(speakers) >= MIN_SPEAKERS else "utterance"


def interval(utterances: Sequence[ScoredUtterance], *, seed: int = 0) -> tuple[float, float]:
    """The 95% interval of the word error rate, as fractions."""
    rates = _resampled_rates(utterances, [utterance.counts.errors for utterance in utterances], seed)
    low, high = np.quantile(rates, _TAILS)
    return float(low), float(high)


def paired(a: Sequence[ScoredUtterance], b: Sequence[ScoredUtterance], *, seed: int = 0) -> Paired:
    """Compare two results on the same utterances, in any order. A negative difference favours ``a``."""
    a, b = sorted(a, key=_identity), sorted(b, key=_identity)
    _require_same_utterances(a, b)
    excess = [ours.counts.errors - theirs.counts.errors for ours, theirs in zip(a, b, strict=True)]
    rates = _resampled_rates(a, excess, seed)
    low, high = np.quantile(rates, _TAILS)
    other_side = min(int((rates <= 0).sum()), int((rates >= 0).sum()))
    return Paired(
        difference=sum(excess) / max(sum(utterance.counts.words for utterance in a), 1),
        low=float(low),
        high=float(high),
        p=min(1.0, 2 * (other_side + 1) / (RESAMPLES + 1)),
    )


def _identity(utterance: ScoredUtterance) -> tuple[str, tuple[str, ...]]:
    return utterance.id, utterance.reference


def _require_same_utterances(a: Sequence[ScoredUtterance], b: Sequence[ScoredUtterance]) -> None:
    ours, theirs = Counter(map(_identity, a)), Counter(map(_identity, b))
    if ours.items() != theirs.items():
        name, _ = min((ours - theirs) + (theirs - ours))
        raise InputError(f"utterance {name!r} is not in both results with the same reference text")


def _resampled_rates(utterances: Sequence[ScoredUtterance], errors: Sequence[int], seed: int) -> np.ndarray:
    """Errors per word in each resample, shape [RESAMPLES]."""
    if not utterances:
        return np.zeros(RESAMPLES)
    by_speaker = resampling_unit(utterances) == "speaker"
    unit_errors: Counter[str | int] = Counter()
    unit_words: Counter[str | int] = Counter()
    for position, (utterance, count) in enumerate(zip(utterances, errors, strict=True)):
        unit = utterance.speaker if by_speaker and utterance.speaker is not None else position
        unit_errors[unit] += count
        unit_words[unit] += utterance.counts.words

    # Units with equal totals are interchangeable, so one multinomial draw over the distinct totals is a
    # whole resample. The cost then hardly grows with the corpus.
    totals = np.array([(unit_errors[unit], words) for unit, words in unit_words.items()])
    distinct, repeats = np.unique(totals, axis=0, return_counts=True)
    draws = np.random.default_rng(seed).multinomial(len(totals), repeats / len(totals), size=RESAMPLES)
    drawn_errors, drawn_words = (draws @ distinct).T
    return drawn_errors / np.maximum(drawn_words, 1)
