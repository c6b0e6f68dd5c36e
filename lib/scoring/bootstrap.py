"""How far a word error rate can be trusted: percentile bootstrap intervals and a paired test.

One speaker's errors are correlated, so whole speakers are resampled where there are enough of them.
Where a bootstrap has too little to vary, its interval is widened to one that does not depend on that.
Results depend on the seed, and not on the order of the utterances.
"""

from array import array
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from soundalike.errors import InputError
from soundalike.scoring.utterance import ScoredUtterance

RESAMPLES = 2000
MIN_SPEAKERS = 10  # with fewer, resampling speakers gives intervals that are far too narrow
_FEW = 10  # units with errors; with fewer, the bootstrap's intervals are too narrow
_RUN = 2  # errors that are taken to come together, unless the counts show more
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
    totals = _unit_totals(utterances, (utterance.counts.errors for utterance in utterances))
    low, high = np.quantile(_resampled_rates(totals, seed), _TAILS)
    if totals[:, 1].any() and (low == high or np.count_nonzero(totals[:, 0]) < _FEW):
        exact_low, exact_high = _exact_interval(totals)
        low, high = min(low, exact_low), max(high, exact_high)
    return float(low), float(high)


def paired(a: Sequence[ScoredUtterance], b: Sequence[ScoredUtterance], *, seed: int = 0) -> Paired:
    """Compare two results on the same utterances, in any order. A negative difference favours ``a``."""
    a, b = sorted(a, key=_identity), sorted(b, key=_identity)
    _require_same_utterances(a, b)
    excess = [ours.counts.errors - theirs.counts.errors for ours, theirs in zip(a, b, strict=True)]
    totals = _unit_totals(a, excess)
    rates, words = _resampled_rates(totals, seed), max(int(totals[:, 1].sum()), 1)
    difference, (low, high) = sum(excess) / words, np.quantile(rates, _TAILS)
    other_side = min(int((rates <= 0).sum()), int((rates >= 0).sum()))
    differing = int(np.count_nonzero(totals[:, 0]))
    if differing and (low == high or differing < _FEW):
        from scipy.special import stdtrit

        # The spread that there would be if each unit's difference could as well have had the other sign.
        margin = stdtrit(differing, _TAILS[1]) * np.linalg.norm(totals[:, 0]) / words
        low, high = min(low, difference - margin), max(high, difference + margin)
    sign_test = 2.0 ** (1 - differing)  # the p if all differed one way, which is the most that they can show
    p = max(2 * (other_side + 1) / (RESAMPLES + 1), sign_test)
    return Paired(difference, float(low), float(high), min(1.0, p))


def _exact_interval(totals: np.ndarray) -> tuple[float, float]:
    """Clopper and Pearson's interval, on as many independent words as the counts are worth (Korn and Graubard)."""
    from scipy.special import betaincinv, gammaincinv

    errors, words = totals.sum(axis=0)
    spread = np.square(totals[:, 0] - totals[:, 1] * errors / words).sum()
    run = max(spread / max(errors, 1), _RUN)
    errors, words = errors / run, words / run
    if errors >= words:  # with insertions the rate has no ceiling, so the errors count as Poisson's
        return gammaincinv(errors, _TAILS[0]) / words, gammaincinv(errors + 1, _TAILS[1]) / words
    low = betaincinv(errors, words - errors + 1, _TAILS[0]) if errors else 0.0
    return low, betaincinv(errors + 1, words - errors, _TAILS[1])


def _identity(utterance: ScoredUtterance) -> tuple[str, tuple[str, ...]]:
    return utterance.id, utterance.reference


def _require_same_utterances(a: Sequence[ScoredUtterance], b: Sequence[ScoredUtterance]) -> None:
    ours, theirs = Counter(map(_identity, a)), Counter(map(_identity, b))
    if ours.items() != theirs.items():
        name, _ = min((ours - theirs) + (theirs - ours))
        raise InputError(f"utterance {name!r} is not in both results with the same reference text")


def _unit_totals(utterances: Sequence[ScoredUtterance], errors: Iterable[int]) -> np.ndarray:
    """The errors and words of each unit, shape [units, 2]."""
    by_speaker, speakers, others = (
        resampling_unit(utterances) == "speaker",
        dict[str, np.ndarray](),
        array("q"),
    )
    for utterance, count in zip(utterances, errors, strict=True):
        if by_speaker and utterance.speaker is not None:
            speakers.setdefault(utterance.speaker, np.zeros(2, int))[:] += count, utterance.counts.words
        else:
            others.extend((count, utterance.counts.words))
    return np.vstack([*speakers.values(), np.array(others, int).reshape(-1, 2)])


def _resampled_rates(totals: np.ndarray, seed: int) -> np.ndarray:
    """Errors per word in each resample, shape [RESAMPLES]."""
    if not len(totals):
        return np.zeros(RESAMPLES)
    # Units with equal totals are interchangeable, so one multinomial draw over the distinct totals is a
    # whole resample. The cost then hardly grows with the corpus.
    distinct, repeats = np.unique(totals, axis=0, return_counts=True)
    draws = np.random.default_rng(seed).multinomial(len(totals), repeats / len(totals), size=RESAMPLES)
    drawn_errors, drawn_words = (draws @ distinct).T
    return drawn_errors / np.maximum(drawn_words, 1)
