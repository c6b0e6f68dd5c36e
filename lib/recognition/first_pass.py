"""The first pass under a method's settings."""

import numpy as np

from soundalike.acoustics.states import SILENCE
from soundalike.decode.first_pass import SearchSettings
from soundalike.decode.garbage import with_garbage
from soundalike.decode.lattice import Lattice, best_path
from soundalike.decode.network import NONE
from soundalike.recognition.decoders import decoder_of, durations_of
from soundalike.recognition.hearing import Hearing
from soundalike.recognition.methods import usual_weight
from soundalike.recognition.reading import Reading
from soundalike.recognition.scorers import mixed_scores, weights_of
from soundalike.recognition.settings import Settings


def loudness(hearing: Hearing, acoustic_weight: float) -> float:
    """How much larger a path's costs run than under the usual weights. Beams grow with it."""
    return (1 + acoustic_weight / usual_weight(hearing.model.front_end.frame_seconds)) / 2


def lattice_of(hearing: Hearing, settings: Settings) -> Lattice:
    return hearing.step(_decode, settings.first_pass_only())


def first_pass(hearing: Hearing, settings: Settings) -> Reading:
    lattice = lattice_of(hearing, settings)
    costs = lattice.acoustic + fixed_costs(lattice, settings)
    return Reading(lattice, costs, best_path(lattice, costs))


def fixed_costs(lattice: Lattice, settings: Settings) -> np.ndarray:
    """Each arc's costs apart from how it sounds."""
    penalties = settings.word_cost * (lattice.word != NONE) + settings.silence_cost * (
        lattice.unit == SILENCE
    )
    return lattice.language + penalties


def searched(hearing: Hearing, settings: Settings, scores: np.ndarray) -> np.ndarray:
    """States' scores with every column that the lattice's arcs may name."""
    if settings.garbage == "off":
        return scores
    return with_garbage(scores, decoder_of(hearing.model, settings).states, settings.garbage_rank)


def search_settings(hearing: Hearing, settings: Settings) -> SearchSettings:
    scale = max(1.0, loudness(hearing, sum(weights_of(settings).values())))
    return SearchSettings(
        settings.beam * scale,
        settings.most_tokens,
        settings.lattice_beam * scale,
        settings.word_cost,
        settings.silence_cost,
        durations_of(hearing.recogniser, settings),
        settings.exit_share,
    )


def _decode(hearing: Hearing, settings: Settings) -> Lattice:
    scores = searched(hearing, settings, mixed_scores(hearing, settings))
    return decoder_of(hearing.model, settings).decode(scores, search_settings(hearing, settings))
