"""Code a hearing's windows against the stored ones. Each weight votes for all the frames that it covers."""

from typing import NamedTuple

import numpy as np

from soundalike.recognition.decoders import states_of
from soundalike.recognition.hearing import Hearing, Recogniser
from soundalike.recognition.settings import Settings
from soundalike.search.labels import NO_LABEL, Labelling, count_labels, window_labels
from soundalike.search.neighbours import find_neighbours
from soundalike.search.votes import Votes, log_priors
from soundalike.sparse import subsets
from soundalike.sparse.coding import Codes, Problem, code, nearest
from soundalike.sparse.windows import IndexedWindows, StoredWindows, View, around_neighbours, sliding


class Collection(NamedTuple):
    """Which of the stored windows are exemplars: all of them if ``size`` is 0."""

    length: int
    size: int
    kind: str


class Coding(NamedTuple):
    """The settings that the codes depend on."""

    collection: Collection
    step: int
    probes: int  # 0 is exact search
    problem: Problem

    @classmethod
    def of(cls, s: Settings) -> "Coding":
        probes = s.probes if s.atom_search == "indexed" and not s.collection else 0
        problem = Problem(s.solver, s.penalty, s.nonzeros, s.rounds, s.offers)
        return cls(Collection(s.window, s.collection, s.collection_kind), s.window_step, probes, problem)


def sparse_votes(hearing: Hearing, coding: Coding, labelling: Labelling) -> Votes:
    starts, (ids, weights) = hearing.step(_codes, coding)
    length, frames = coding.collection.length, len(hearing.frames)
    labels = window_labels(hearing.recogniser.shards, ids, length, labelling)
    first = np.searchsorted(starts, np.arange(frames) - length, side="right")
    last = np.searchsorted(starts, np.arange(frames), side="right") - 1
    covering = first[:, None] + np.arange((last - first).max() + 1)  # [frames, windows]
    windows = np.minimum(covering, last[:, None])
    place = (np.arange(frames)[:, None] - starts[windows])[..., None]
    voted = labels[windows[..., None], np.arange(ids.shape[1]), place]
    shares = (np.abs(weights)[windows] * (covering == windows)[..., None] * (voted != NO_LABEL)).reshape(
        frames, -1
    )
    shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1e-20)
    return Votes((ids[windows] + place).reshape(frames, -1), np.maximum(voted, 0).reshape(frames, -1), shares)


def vote_priors(recogniser: Recogniser, collection: Collection, labelling: Labelling) -> np.ndarray:
    """The logs of the labels' shares among the exemplars' frames."""
    shards, states = recogniser.shards, states_of(recogniser.model, labelling).count
    if not collection.size:
        return log_priors(np.sum(shards.map(count_labels, labelling, states), axis=0))
    ids = recogniser.model.memo(_collected, recogniser, collection)
    labels = window_labels(shards, ids, collection.length, labelling)
    return log_priors(np.bincount(labels[labels != NO_LABEL], minlength=states))


def _collected(recogniser: Recogniser, collection: Collection) -> np.ndarray:
    choose = subsets.distinct_collection if collection.kind == "distinct" else subsets.random_collection
    return np.sort(choose(recogniser.shards, collection.length, collection.size))


def _codes(hearing: Hearing, coding: Coding) -> tuple[np.ndarray, Codes]:
    """The windows' first frames, and their codes."""
    model, shards, frames = hearing.model, hearing.recogniser.shards, hearing.frames
    (length, size, _), problem = coding.collection, coding.problem
    chosen = model.memo(_collected, hearing.recogniser, coding.collection) if size else None
    view = View(length, chosen, hearing.mask, model.has_posteriors)
    starts, targets = sliding(frames * frames if view.squared else frames, length, coding.step)
    dictionary, first = StoredWindows(shards, view), None
    if coding.probes:
        reach = float(np.linalg.norm(frames, axis=1).mean())
        dictionary = IndexedWindows(shards, view, model.quantiser, coding.probes, reach)
        hits = find_neighbours(
            shards, model.quantiser, frames, problem.offers, coding.probes, hearing.mask
        ).ids
        first = around_neighbours(hits, starts, length, 2 * problem.offers)
    solve = nearest if problem.solver == "nearest" else code
    return starts, solve(dictionary, targets, problem, first)
