"""How well a search finds words. A hit is right if its utterance holds the word."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

_BETA = 999.9  # NIST's weight of a false alarm beside a miss, with a trial for each second


@dataclass(frozen=True)
class Detection:
    queries: int  # that some utterance holds; the others are not scored
    mean_average_precision: float
    term_weighted_value: float  # at the best one threshold for all queries
    threshold: float


def detection(
    scores: Mapping[str, Mapping[str, float]], truth: Mapping[str, Collection[str]], seconds: float
) -> Detection:
    """For each query, the score of each utterance's best hit, and the utterances that hold it."""
    precisions, steps = [], list[tuple[float, float]]()
    for query, holding in ((query, own) for query, own in truth.items() if own):
        ranked = sorted(scores.get(query, {}).items(), key=lambda pair: -pair[1])
        right = np.array([name in holding for name, _ in ranked], bool)
        precisions.append((np.cumsum(right)[right] / (1 + np.flatnonzero(right))).sum() / len(holding))
        worth = np.where(right, 1 / len(holding), -_BETA / max(seconds - len(holding), 1))
        steps += zip((score for _, score in ranked), worth.tolist(), strict=True)
    levels, level = np.unique(np.array([-score for score, _ in steps]), return_inverse=True)
    values = np.r_[0, np.cumsum(np.bincount(level, [worth for _, worth in steps], len(levels)))] / max(
        len(precisions), 1
    )
    threshold = np.r_[np.inf, -levels][values.argmax()]
    return Detection(
        len(precisions), float(np.mean(precisions or [0])), float(values.max()), float(threshold)
    )
