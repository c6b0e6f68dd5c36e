"""The named methods, and where the tuning of each starts."""

from collections.abc import Callable, Mapping, Sequence
from itertools import chain

from soundalike.errors import InputError, unknown
from soundalike.recognition.settings import COLUMN, Settings

# Scorers' weights, as shares of the usual acoustic weight.
FIRST_PASSES: Mapping[str, Mapping[str, float]] = {
    "knn": {"knn_weight": 1.0},
    "hmm": {"hmm_weight": 1.0},
    "knn+hmm": {"knn_weight": 0.5, "hmm_weight": 0.5},
    "sparse": {"sparse_weight": 1.0},
    "hybrid": {"hybrid_weight": 1.0},
    "kl-hmm": {"kl_weight": 1.0},
    "knn+hmm+hybrid": {"knn_weight": 0.35, "hmm_weight": 0.25, "hybrid_weight": 0.4},
    "tdnn": {"tdnn_weight": 0.55},
    "knn+hmm+tdnn": {"knn_weight": 0.1, "hmm_weight": 0.25, "tdnn_weight": 0.25},
}
# `build` tunes these and their second passes. The others wait until they are asked for.
BUILT = ("knn", "hmm", "knn+hmm")
WITH_NETWORK = ("knn+hmm+hybrid", "knn+hmm+tdnn")  # and one of these, where it has trained that network
SECOND_PASSES = {f"{name}+template": name for name in FIRST_PASSES}  # and the first pass under each
TEMPLATES_ALONE = "template"
BEST = "best"  # a copy of the one that tuning chose
CONTINUOUS = (*FIRST_PASSES, *SECOND_PASSES, TEMPLATES_ALONE, BEST)

# Of a store of isolated words, which may have too few recordings to tune on.
_DTW: dict[str, object] = {"dtw_weight": 1.0}
_CODES: dict[str, object] = {
    "code_weight": 1.0,
    "solver": "kl",
    "penalty": 0.8,
    "rounds": 3,
    "window_step": 2,
}
ISOLATED: Mapping[str, Mapping[str, object]] = {
    "dtw": _DTW,
    "word-posteriors": _CODES,
    "dtw+word-posteriors": _DTW | _CODES,
    BEST: _DTW | _CODES,
}
SMALL_VOCABULARY = 2000  # words

_WEIGHT_PER_SECOND = 20.0  # the shorter frames are, the more each repeats its neighbours' evidence
_JOIN_COSTS = {"join_cost": 0.4, "context_cost": 0.35, "gender_cost": 0.4, "speaker_cost": 0.1}
_TEMPLATES = 20
# The network guides the adaptation and ranks the states, so the searches can be smaller.
_BESIDE_TDNN = {"smoothing": "tdnn", "adaptation": 2, "neighbours": 24, "probes": 4, "exit_share": 0.5}


def usual_weight(frame_seconds: float) -> float:
    return _WEIGHT_PER_SECOND * frame_seconds


def base_settings(vocabulary: int, posteriors: bool, noise: bool) -> Settings:
    """With few words, a wide beam costs little."""
    wide = {"beam": 20.0} if vocabulary <= SMALL_VOCABULARY else {}
    divergence = {"solver": "kl", "penalty": 0.8} if posteriors else {}
    return Settings().changed(wide | divergence | ({"noise_model": "refine"} if noise else {}))


def untuned_first_pass(method: str, base: Settings, frame_seconds: float) -> Settings:
    """``base`` may be another first pass, whose weights and costs are dropped."""
    cleared = dict.fromkeys(("word_cost", "silence_cost", *chain(*FIRST_PASSES.values())), 0.0)
    weights = {name: share * usual_weight(frame_seconds) for name, share in FIRST_PASSES[method].items()}
    quicker = {**_BESIDE_TDNN, "beam": base.beam - 1} if "tdnn_weight" in weights else {}
    return base.changed({**cleared, **weights, **quicker})


def untuned_second_pass(first: Settings, weight: float, columns: Sequence[str]) -> Settings:
    """``weight`` is the first pass's whole acoustic weight."""
    shares = {"first_pass_weight": 0.7, "template_weight": 0.1 * weight, "average_weight": 0.35 * weight}
    costs = _JOIN_COSTS | {"spelling_cost": 0.5} | {COLUMN + name: 0.2 for name in columns}
    return first.changed({"templates": _TEMPLATES} | shares | costs)


def untuned_templates_alone(first: Settings, weight: float, columns: Sequence[str]) -> Settings:
    """As a second pass that hears nothing of the first: that is how its weights are tuned."""
    alone = {"first_pass_weight": 0, "template_weight": weight, "average_weight": 0, "spelling_cost": 0}
    return untuned_second_pass(first, weight, columns).changed(alone)


def untuned(
    method: str, settings_of: Callable[[str], Settings], frame_seconds: float, columns: Sequence[str]
) -> Settings:
    """Where a method that `build` leaves starts from, given the settings of those that it rests on."""
    if method in FIRST_PASSES:
        return untuned_first_pass(method, settings_of("knn"), frame_seconds)
    first = settings_of(SECOND_PASSES[method])
    return untuned_second_pass(first, sum(map(first.value, FIRST_PASSES[SECOND_PASSES[method]])), columns)


def check_method(method: str) -> None:
    if method not in (*CONTINUOUS, *ISOLATED):
        raise InputError(unknown("method", method, {*CONTINUOUS, *ISOLATED}))
