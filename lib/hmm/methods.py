"""The named methods, and where the tuning of each starts."""

from collections.abc import Callable, Mapping, Sequence
from math import log

from soundalike.errors import InputError, unknown
from soundalike.hmm.config import SCORERS, Config, weight_name
from soundalike.hmm.model import usual_weight
from soundalike.hmm.second_pass import COLUMN

# Each scorer's share of the usual acoustic weight.
FIRST_PASSES: Mapping[str, Mapping[str, float]] = {
    **{scorer.name: {scorer.name: scorer.share} for scorer in SCORERS},
    "knn+hmm": {"knn": 0.5, "hmm": 0.5},
    "knn+hmm+hybrid": {"knn": 0.35, "hmm": 0.25, "hybrid": 0.4},
    "knn+hmm+tdnn": {"knn": 0.1, "hmm": 0.25, "tdnn": 0.25},
}
BASE = "knn+hmm"  # every store has it tuned, and the others start from it
WITH_HYBRID, WITH_TDNN = "knn+hmm+hybrid", "knn+hmm+tdnn"
# An encoder's frames are quickly learnt, and already aligned well.
ENCODER_NETWORK = {"categories": "tied", "epochs": 5, "realignments": 0, "soft_rounds": 0}
SECOND_PASSES = {f"{name}+template": name for name in FIRST_PASSES}  # and the first pass under each
TEMPLATES_ALONE = "template"
BEST = "best"  # a copy of the one that tuning chose
PRETRAINED = "pretrained"  # no method, but its errors stand beside theirs
CONTINUOUS = (*FIRST_PASSES, *SECOND_PASSES, TEMPLATES_ALONE, BEST)
# They need no further training, so `info` lists them from the start.
LISTED = ("knn", "hmm", BASE, "knn+template", "hmm+template", f"{BASE}+template", TEMPLATES_ALONE)

# Of a store of isolated words, which may have too few recordings to tune on.
_DTW: dict[str, object] = {"dtw_weight": 1.0}
_CODES: dict[str, object] = {"code_weight": 1, "solver": "kl", "penalty": 0.8, "rounds": 3, "window_step": 2}
ISOLATED = {"dtw": _DTW, "word-posteriors": _CODES, "dtw+word-posteriors": _DTW | _CODES, BEST: _DTW | _CODES}

SMALL_VOCABULARY = 2000  # words
_SCANNED_FRAMES = 5_000_000  # in a larger store, templates are looked up in the index
_JOIN_COSTS = {"join_cost": 0.4, "context_cost": 0.35, "gender_cost": 0.4, "speaker_cost": 0.1}
# The network guides the adaptation and ranks the states, so the searches can be smaller.
_BESIDE_TDNN = {"smoothing": "tdnn", "adaptation": 2, "neighbours": 24, "probes": 4, "exit_share": 0.5}


def base_config(vocabulary: int, frames: int, posteriors: bool, noise: bool, unseen: float) -> Config:
    """With few words, a wide beam costs little. ``unseen`` is the share of words that will have to be spelled."""
    spelling = {"new_words": "on", "new_word_cost": round(-log(unseen), 2)} if unseen else {}
    wide = {"beam": 20.0} if vocabulary <= SMALL_VOCABULARY else {}
    divergence = {"solver": "kl", "penalty": 0.8} if posteriors else {}
    indexed = template_search(frames)
    return Config().changed(
        wide | spelling | divergence | indexed | ({"noise_model": "refine"} if noise else {})
    )


def template_search(frames: int) -> dict[str, int]:
    return {"template_neighbours": 100} if frames > _SCANNED_FRAMES else {}


def untuned_first_pass(method: str, base: Config, frame_seconds: float) -> Config:
    """``base`` may be another first pass, whose weights and costs are dropped."""
    shares, usual = FIRST_PASSES[method], usual_weight(frame_seconds)
    weights = {weight_name(scorer): shares.get(scorer.name, 0) * usual for scorer in SCORERS}
    quicker = {**_BESIDE_TDNN, "beam": base.first_pass.beam - 1} if "tdnn" in shares else {}
    return base.changed({"word_cost": 0, "silence_cost": 0, **weights, **quicker})


def untuned(
    method: str, config_of: Callable[[str], Config], frame_seconds: float, columns: Sequence[str]
) -> Config:
    """Where a method starts from, given the settings of the one that it rests on."""
    under = config_of(rests_on(method))
    if method in FIRST_PASSES:
        return untuned_first_pass(method, under, frame_seconds)
    weight = sum(under.weights.values())
    shares = {"first_pass_weight": 0.7, "template_weight": 0.1 * weight, "average_weight": 0.35 * weight}
    shares |= {"whole_word_weight": 0.15 * weight, "length_weight": weight, "sharpening": 0.5}
    costs = _JOIN_COSTS | {"spelling_cost": 0.5} | {COLUMN + name: 0.2 for name in columns}
    if method == TEMPLATES_ALONE:  # its weights are tuned as those of a second pass that ignores the first
        shares = {"first_pass_weight": 0, "template_weight": weight, "spelling_cost": 0, "one_pass": 1}
        under = under.changed({"new_words": "off"})
    return under.changed({"templates": 20} | costs | shares)


def rests_on(method: str) -> str:
    return "knn" if method == TEMPLATES_ALONE else SECOND_PASSES.get(method, BASE)


def check_method(method: str) -> None:
    if method not in (*CONTINUOUS, *ISOLATED):
        raise InputError(unknown("method", method, {*CONTINUOUS, *ISOLATED}))
