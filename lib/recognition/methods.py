"""The named methods, and where the tuning of each starts."""

from collections.abc import Mapping, Sequence

from soundalike.errors import InputError, unknown
from soundalike.recognition.settings import COLUMN, Settings

# Scorers' weights, as shares of the usual acoustic weight.
FIRST_PASSES: Mapping[str, Mapping[str, float]] = {
    "knn": {"knn_weight": 1.0},
    "hmm": {"hmm_weight": 1.0},
    "knn+hmm": {"knn_weight": 0.5, "hmm_weight": 0.5},
}
SECOND_PASSES = {f"{name}+template": name for name in FIRST_PASSES}  # and the first pass under each
TEMPLATES_ALONE = "template"
BEST = "best"  # a copy of the one that tuning chose
METHODS = (*FIRST_PASSES, *SECOND_PASSES, TEMPLATES_ALONE, BEST)
SMALL_VOCABULARY = 2000  # words

_WEIGHT_PER_SECOND = 20.0  # the shorter frames are, the more each repeats its neighbours' evidence
_JOIN_COSTS = {"join_cost": 0.4, "context_cost": 0.35, "gender_cost": 0.4, "speaker_cost": 0.1}
_TEMPLATES = 20


def usual_weight(frame_seconds: float) -> float:
    return _WEIGHT_PER_SECOND * frame_seconds


def base_settings(vocabulary: int) -> Settings:
    """With few words, a wide beam costs little."""
    return Settings(beam=20.0) if vocabulary <= SMALL_VOCABULARY else Settings()


def untuned_first_pass(method: str, base: Settings, frame_seconds: float) -> Settings:
    return base.changed(
        {name: share * usual_weight(frame_seconds) for name, share in FIRST_PASSES[method].items()}
    )


def untuned_second_pass(first: Settings, weight: float, columns: Sequence[str]) -> Settings:
    """``weight`` is the first pass's whole acoustic weight."""
    shares = {"first_pass_weight": 0.7, "template_weight": 0.1 * weight, "average_weight": 0.35 * weight}
    costs = _JOIN_COSTS | {"spelling_cost": 0.5} | {COLUMN + name: 0.2 for name in columns}
    return first.changed({"templates": _TEMPLATES} | shares | costs)


def untuned_templates_alone(first: Settings, weight: float, columns: Sequence[str]) -> Settings:
    """As a second pass that hears nothing of the first: that is how its weights are tuned."""
    alone = {"first_pass_weight": 0, "template_weight": weight, "average_weight": 0, "spelling_cost": 0}
    return untuned_second_pass(first, weight, columns).changed(alone)


def check_method(method: str) -> None:
    if method not in METHODS:
        raise InputError(unknown("method", method, METHODS))
