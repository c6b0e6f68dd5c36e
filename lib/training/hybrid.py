"""Train the hybrid network: on the store's alignment, then on its own, then on forward-backward targets."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from soundalike.acoustics.alignment import Alignment, PhoneGraph, best_alignment
from soundalike.acoustics.categories import broad_classes, categories_of, overlap
from soundalike.acoustics.network import Hybrid, Network, flattened_priors
from soundalike.acoustics.occupancy import occupancies
from soundalike.acoustics.states import States
from soundalike.arrays import group_by, offsets_of, sum_by
from soundalike.recognition.recipes import NetworkRecipe
from soundalike.training.descent import Descent, Material

_MOST_SHOWN = 5_000_000  # frames, over all epochs
_SPACING = 0.03  # seconds between the frames of a window
_FLATTENING = 0.2
_SOFTENING = 0.5  # the power of the likelihoods in forward-backward, whose frames are far from independent


class Lesson(NamedTuple):
    """One utterance to learn from."""

    id: str
    frames: np.ndarray  # float16
    graph: PhoneGraph
    alignment: Alignment


def train_hybrid(
    lessons: Sequence[Lesson], states: States, recipe: NetworkRecipe, frame_seconds: float
) -> Hybrid:
    frames, first = (
        np.concatenate([one.frames for one in lessons]),
        offsets_of(len(one.frames) for one in lessons),
    )
    cells = _cells(lessons, states)
    categories = _categories(recipe.categories, states, frames, cells)
    rounds = ["given", *["forced"] * recipe.realignments, *["soft"] * recipe.soft_rounds]
    classes = categories.table.ravel()[cells]
    rows = _capped(classes, recipe.class_samples)
    shown = min(recipe.epochs * len(rows), _MOST_SHOWN)
    offsets = np.arange(-recipe.network_context, recipe.network_context + 1) * round(_SPACING / frame_seconds)
    sizes = [recipe.hidden] * recipe.layers + [categories.count]
    descent, counts = (
        Descent(offsets, sizes, frames, shown),
        np.bincount(classes[rows], minlength=categories.count),
    )
    for kind in rounds:
        network, priors = descent.network, flattened_priors(counts, _FLATTENING)
        if kind == "forced":
            lessons = [_realigned(one, network, priors, categories) for one in lessons]
            cells = _cells(lessons, states)
            classes = categories.table.ravel()[cells]
        targets: tuple[np.ndarray, ...] = (classes[:, None], np.ones((len(classes), 1), np.float32))
        if kind == "soft":
            soft = (_soft_targets(one, network, priors, categories) for one in lessons)
            targets = tuple(map(np.concatenate, zip(*soft, strict=True)))
        descent.run(Material(frames, first, *targets), rows, max(1, shown // len(rounds)))
        counts = np.bincount(targets[0][rows].ravel(), targets[1][rows].ravel(), categories.count)
    return Hybrid(descent.network, counts, categories.phone_part, *overlap(states, categories, cells))


def _cells(lessons: Sequence[Lesson], states: States) -> np.ndarray:
    return np.concatenate([one.alignment.cells(states) for one in lessons])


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


def _realigned(lesson: Lesson, network: Network, priors: np.ndarray, categories: States) -> Lesson:
    scores = np.log(network.posteriors(lesson.frames) / priors)
    found = best_alignment(lesson.graph, scores, categories.of(lesson.graph.phones))
    return lesson._replace(alignment=found or lesson.alignment)


def _soft_targets(
    lesson: Lesson, network: Network, priors: np.ndarray, categories: States
) -> tuple[np.ndarray, np.ndarray]:
    """Over the pronunciations and pauses of its last alignment."""
    likelihoods = (network.posteriors(lesson.frames) / priors) ** np.float32(_SOFTENING)
    return occupancies(likelihoods, categories.of(lesson.alignment.phones).ravel())
