"""Votes of a sparse code over the stored windows (Gemmeke et al. 2009). A weight votes for all frames it covers."""

from dataclasses import dataclass

import numpy as np

from soundalike.hmm.scorers.acoustic_model import AcousticModel, per_model
from soundalike.hmm.scorers.base import BACKOFF, PROBES, SMOOTHING, Observations, Scorer, Scores
from soundalike.retrieval.exemplars import Mask
from soundalike.retrieval.labels import NO_LABEL, Labelling, count_labels, window_labels
from soundalike.retrieval.neighbours import find_neighbours
from soundalike.retrieval.votes import Votes, log_priors, vote_scores
from soundalike.settings import choice, setting
from soundalike.sparse import subsets
from soundalike.sparse.coding import WINDOW_STEP, Codes, Solver, code, nearest
from soundalike.sparse.windows import IndexedWindows, StoredWindows, View, around_neighbours, sliding
from soundalike.stages import StageRunner


@dataclass(frozen=True)
class Collection:
    """Which of the stored windows are exemplars."""

    length: int = setting(5, "Frames in a window", 1, 100, name="window")
    size: int = setting(0, "Only this many atoms, searched exactly; 0 is all", 0, 100_000, name="collection")
    collection_kind: str = choice(("random", "distinct"), "distinct draws double, and drops near copies")


@dataclass(frozen=True)
class Coding:
    collection: Collection = Collection()
    window_step: int = WINDOW_STEP()
    atom_search: str = choice(("indexed", "exact"), "Look atoms up in the index, or scan them all")
    probes: int = PROBES()
    solver: Solver = Solver()


@dataclass(frozen=True)
class SparseScorer(Scorer):
    name = "sparse"
    coding: Coding = Coding()
    word_states: int = setting(0, "Vote for whole-word models of this many states; 1 needs durations", 0, 32)
    votes: str = choice(
        ("frame", "window"), "An atom gives a frame the label in its place, or all of its labels"
    )
    smoothing: str = SMOOTHING()
    backoff: float = BACKOFF()
    weight: float = setting(0.0, "Of the sparse code's votes", name="sparse_weight")

    @property
    def reads(self) -> str:
        return "frames" if self.smoothing == "priors" or self.word_states else "posteriors"

    def score(self, model: AcousticModel, observed: Observations, run: StageRunner) -> Scores:
        collection, frames = self.coding.collection, len(observed.frames)
        starts, codes = run(find_codes, model, self.coding, observed.frames, observed.mask)
        labels = window_labels(model.shards, codes.ids, collection.length, observed.labelling)
        votes = (_frame_votes if self.votes == "frame" else _window_votes)(starts, codes, labels, frames)
        priors = _priors(model, collection, observed.labelling)
        plain = np.broadcast_to(np.exp(priors), (frames, len(priors)))
        smooth = observed.posteriors if self.reads == "posteriors" else plain
        return Scores(vote_scores(votes.labels, votes.weights, smooth, self.backoff, priors), votes)


def find_codes(
    model: AcousticModel, coding: Coding, frames: np.ndarray, mask: Mask | None
) -> tuple[np.ndarray, Codes]:
    """The windows' first frames, and their codes."""
    shards, collection, solver = model.shards, coding.collection, coding.solver
    chosen = _collected(model, collection) if collection.size else None
    view = View(collection.length, chosen, mask, model.has_posteriors)
    values = frames * frames if view.squared else frames
    starts, targets = sliding(values, collection.length, coding.window_step)
    dictionary, first = StoredWindows(shards, view), None
    if coding.atom_search == "indexed" and not collection.size:
        reach = float(np.linalg.norm(frames, axis=1).mean())
        dictionary = IndexedWindows(shards, view, model.quantiser, coding.probes, reach)
        hits = find_neighbours(shards, model.quantiser, frames, solver.offers, coding.probes, mask).ids
        first = around_neighbours(hits, starts, collection.length, 2 * solver.offers)
    return starts, (nearest if solver.solver == "nearest" else code)(dictionary, targets, solver, first)


def _frame_votes(starts: np.ndarray, codes: Codes, labels: np.ndarray, frames: int) -> Votes:
    """``labels`` [windows, atoms, length] are those of the atoms' frames."""
    first = np.searchsorted(starts, np.arange(frames) - labels.shape[-1], side="right")
    last = np.searchsorted(starts, np.arange(frames), side="right") - 1
    covering = first[:, None] + np.arange((last - first).max() + 1)  # [frames, windows]
    windows = np.minimum(covering, last[:, None])
    place = (np.arange(frames)[:, None] - starts[windows])[..., None]
    voted = labels[windows[..., None], np.arange(labels.shape[1]), place]
    shares = np.abs(codes.weights)[windows] * (covering == windows)[..., None] * (voted != NO_LABEL)
    return _normalised(codes.ids[windows] + place, voted, shares)


def _window_votes(starts: np.ndarray, codes: Codes, labels: np.ndarray, frames: int) -> Votes:
    """The paper's: a frame takes the window around it, whose atoms vote once for each label that they pass through."""
    length = labels.shape[-1]
    windows = np.maximum(np.searchsorted(starts + length // 2, np.arange(frames), side="right") - 1, 0)
    fresh = (np.diff(labels, prepend=NO_LABEL) != 0) & (labels != NO_LABEL)
    ids, shares = codes.ids[..., None] + np.arange(length), np.abs(codes.weights)[..., None] * fresh
    return _normalised(ids[windows], labels[windows], shares[windows])


def _normalised(ids: np.ndarray, voted: np.ndarray, shares: np.ndarray) -> Votes:
    ids, voted, shares = (array.reshape(len(ids), -1) for array in (ids, np.maximum(voted, 0), shares))
    return Votes(ids, voted, shares / np.maximum(shares.sum(axis=1, keepdims=True), 1e-20))


@per_model
def _priors(model: AcousticModel, collection: Collection, labelling: Labelling) -> np.ndarray:
    """The logs of the labels' shares among the exemplars' frames."""
    states = model.states_under(labelling).count
    if not (collection.size or labelling.parts):
        return model.log_priors
    if not collection.size:
        return log_priors(np.sum(model.shards.map(count_labels, labelling, states), axis=0))
    labels = window_labels(model.shards, _collected(model, collection), collection.length, labelling)
    return log_priors(np.bincount(labels[labels != NO_LABEL], minlength=states))


@per_model
def _collected(model: AcousticModel, collection: Collection) -> np.ndarray:
    distinct = collection.collection_kind == "distinct"
    choose = subsets.distinct_collection if distinct else subsets.random_collection
    return np.sort(choose(model.shards, collection.length, collection.size))
