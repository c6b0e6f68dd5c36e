"""Let added recordings count in the mixtures too. Nothing is stored, so forgetting them leaves no trace."""

import numpy as np

from soundalike.acoustics.mixtures import Mixtures, state_moments
from soundalike.recognition.hearing import Hearing, Recogniser
from soundalike.search.exemplars import Exemplars

_BLOCK = 20_000  # frames summed at once


def added_moments(exemplars: Exemplars, states: int) -> np.ndarray:
    total = state_moments(exemplars.frames[:0], exemplars.labels[:0], states)
    for start, end in exemplars.added:
        for low in range(start, end, _BLOCK):
            rows = slice(low, min(low + _BLOCK, end))
            total += state_moments(exemplars.frames[rows], exemplars.labels[rows], states)
    return total


def mixtures_for(hearing: Hearing) -> Mixtures:
    """The fitted ones where exemplars are hidden, since the added frames may be those."""
    if hearing.recogniser.added is None or hearing.mask is not None:
        return hearing.model.mixtures
    return hearing.model.memo(_extended, hearing.recogniser)


def _extended(recogniser: Recogniser) -> Mixtures:
    assert recogniser.added is not None
    return recogniser.model.mixtures.extended(*recogniser.added)
