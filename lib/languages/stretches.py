"""From what a detector heard in each segment to the stretches of it that have one language."""

from collections.abc import Hashable, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from soundalike.languages.detection import Guess, LanguageTally, Recording


class Phrases(NamedTuple):
    """Those of one segment."""

    ends: list[float]  # each lasts from the end of the one before
    scores: np.ndarray  # [phrases, languages]: log probabilities


class Stretch(NamedTuple):
    end: float
    guess: Guess


def stretches_of(
    tally: LanguageTally | None, heard: Sequence[Phrases | None], owners: Sequence[tuple[Hashable, Hashable]]
) -> list[list[Stretch]]:
    """For each segment, given its recording and its speaker. One that was not listened to gets none."""
    found: list[list[Stretch]] = [[] for _ in heard]
    listened = ((n, phrases) for n, phrases in enumerate(heard) if phrases)
    groups = [list(own) for _, own in groupby(listened, lambda pair: owners[pair[0]])]
    if not (tally and groups):
        return found
    recordings = [
        Recording(np.concatenate([one.scores for _, one in own]), owners[own[0][0]][1]) for own in groups
    ]
    for own, guesses in zip(groups, map(iter, tally.decide(recordings)), strict=True):
        for n, phrases in own:
            for _, alike in groupby(zip(phrases.ends, guesses, strict=False), lambda pair: pair[1].language):
                ends, same = zip(*alike, strict=True)
                found[n].append(
                    Stretch(ends[-1], sorted(same, key=lambda guess: guess.other_log_odds)[len(same) // 2])
                )
    return found
