"""Train the hybrid network: on the store's alignment, then on its own, then on forward-backward targets."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from soundalike.arrays import group_by, offsets_of, sum_by
from soundalike.corpus.utterance import Utterance
from soundalike.hmm.acoustics.alignment import Alignment, PhoneGraph, best_alignment
from soundalike.hmm.acoustics.categories import broad_classes, categories_of, overlap
from soundalike.hmm.acoustics.forward_backward import occupancies
from soundalike.hmm.acoustics.mlp import Hybrid, Mlp, flattened_priors
from soundalike.hmm.acoustics.states import States
from soundalike.hmm.training.optimiser import Dataset, Optimiser
from soundalike.settings import choice, setting

_MOST_SHOWN = 5_000_000  # frames, over all epochs
_SPACING = 0.03  # seconds between the frames of a window
_FLATTENING = 0.2
_SOFTENING = 0.5  # the power of the likelihoods in forward-backward, whose frames are far from independent


@dataclass(frozen=True)
class HybridSettings:
    categories: str = choice(("phone", "broad", "none", "tied"), "The contexts that the network tells apart")
    network_context: int = setting(2, "Frames that it sees on each side, about 30 ms apart", 0, 10)
    hidden: int = setting(384, "Units in a layer", 1, 4096)
    layers: int = setting(2, "Hidden layers", 1, 6)
    epochs: int = setting(12, "Passes over the frames, up to 5 million frames", 1, 1000)
    class_samples: int = setting(0, "The most frames of one category to train on; 0 is all")
    realignments: int = setting(1, "Rounds on its own forced alignments", 0, 10)
    soft_rounds: int = setting(1, "Then rounds on forward-backward targets", 0, 10)
    first_targets: str = choice(("aligned", "even"), "The store's states, or each phone cut into equal parts")


class TrainingExample(NamedTuple):
    """One utterance to learn from."""

    utterance: Utterance
    frames: np.ndarray  # float16
    graph: PhoneGraph
    alignment: Alignment


def train_hybrid(
    examples: Sequence[TrainingExample], states: States, settings: HybridSettings, frame_seconds: float
) -> Hybrid:
    frames = np.concatenate([one.frames for one in examples])
    first = offsets_of(len(one.frames) for one in examples)
    if settings.first_targets == "even":
        examples = [one._replace(alignment=one.alignment.evened(states.parts)) for one in examples]
    cells = _cells(examples, states)
    categories = _categories(settings.categories, states, frames, cells)
    rounds = ["given", *["forced"] * settings.realignments, *["soft"] * settings.soft_rounds]
    classes = categories.table.ravel()[cells]
    rows = _capped(classes, settings.class_samples)
    shown = min(settings.epochs * len(rows), _MOST_SHOWN)
    offsets = np.arange(-settings.network_context, settings.network_context + 1) * round(
        _SPACING / frame_seconds
    )
    sizes = [settings.hidden] * settings.layers + [categories.count]
    optimiser = Optimiser(offsets, sizes, frames, shown)
    counts = np.bincount(classes[rows], minlength=categories.count)
    for kind in rounds:
        network, priors = optimiser.network, flattened_priors(counts, _FLATTENING)
        if kind == "forced":
            examples = [_realigned(one, network, priors, categories) for one in examples]
            cells = _cells(examples, states)
            classes = categories.table.ravel()[cells]
        targets: tuple[np.ndarray, ...] = (classes[:, None], np.ones((len(classes), 1), np.float32))
        if kind == "soft":
            soft = (_soft_targets(one, network, priors, categories) for one in examples)
            targets = tuple(map(np.concatenate, zip(*soft, strict=True)))
        optimiser.run(Dataset(frames, first, *targets), rows, max(1, shown // len(rounds)))
        counts = np.bincount(targets[0][rows].ravel(), targets[1][rows].ravel(), categories.count)
    return Hybrid(optimiser.network, counts, categories.phone_part, *overlap(states, categories, cells))


def _cells(examples: Sequence[TrainingExample], states: States) -> np.ndarray:
    return np.concatenate([one.alignment.cells(states) for one in examples])


def _categories(kind: str, states: States, frames: np.ndarray, cells: np.ndarray) -> States:
    if kind in ("tied", "none"):
        return states if kind == "tied" else States.untied(states.units[1:], states.parts, states.classes)
    classes = np.arange(states.classes)
    if kind == "broad":
        context = states.context[cells // states.table[0].size]
        counts = np.bincount(context, minlength=states.classes)
        sums = sum_by(context, frames.astype(np.float32), states.classes)
        classes = broad_classes(sums / np.maximum(counts, 1)[:, None], counts)
    return categories_of(states, classes, cells)


def _capped(classes: np.ndarray, most: int) -> np.ndarray:
    """The rows to train on: at most ``most`` of each class, or all for 0."""
    shuffled = np.random.default_rng(0).permutation(len(classes))
    order, first = group_by(classes[shuffled], 0)
    rank = np.arange(len(order)) - first[classes[shuffled[order]]]
    return np.sort(shuffled[order[rank < (most or len(order))]])


def _realigned(
    example: TrainingExample, network: Mlp, priors: np.ndarray, categories: States
) -> TrainingExample:
    scores = np.log(network.posteriors(example.frames) / priors)
    found = best_alignment(example.graph, scores, categories.of(example.graph.phones))
    return example._replace(alignment=found or example.alignment)


def _soft_targets(
    example: TrainingExample, network: Mlp, priors: np.ndarray, categories: States
) -> tuple[np.ndarray, np.ndarray]:
    """Over the pronunciations and pauses of its last alignment."""
    likelihoods = (network.posteriors(example.frames) / priors) ** np.float32(_SOFTENING)
    return occupancies(likelihoods, categories.of(example.alignment.phones).ravel())
