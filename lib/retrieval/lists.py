"""Search inverted lists that are split among holders. Each is sent only the frames that probe its lists."""

from typing import Protocol

import numpy as np

from soundalike.retrieval import entries as coded
from soundalike.retrieval.centroids import Centroids
from soundalike.retrieval.entries import FAR, Nearest, Probes, Queries
from soundalike.retrieval.exemplars import Exemplars, Hiding, Shards, owned

_ASKED_AT_ONCE = 4  # holders; of more, the one with a frame's nearest list is asked first


class Entries(Protocol):
    def covering(self, spans: np.ndarray) -> np.ndarray:
        """All of them, of which these spans have been checked and may be read."""
        ...


class Partition(Protocol):
    """A range of lists, with the entries that a run of shards has in them."""

    first_id: int  # of the run
    range: tuple[int, int]

    @property
    def lists(self) -> np.ndarray:
        """Ascending: those that have entries."""
        ...

    @property
    def first(self) -> np.ndarray: ...

    @property
    def entries(self) -> Entries: ...


def search_lists(
    shards: Shards, centroids: Centroids, frames: np.ndarray, k: int, lists: int, mask: Hiding | None
) -> Nearest:
    """Nearest first. What the first holder finds bounds what the others send back, and changes no result."""
    queries, probes = centroids.probe(frames, lists)
    hidden = (
        np.concatenate(shards.map(Exemplars.derive, _hidden_ids, mask)) if mask else np.empty(0, np.int64)
    )
    nearest, rounds = Nearest.within(np.full(len(frames), FAR), k), [probes]
    if len(shards.first_lists) - 1 > _ASKED_AT_ONCE:
        holder = np.searchsorted(shards.first_lists, probes.lists, side="right")
        home = holder == holder[np.searchsorted(probes.query, probes.query)]
        rounds = [probes.take(home), probes.take(~home)]
    for some in rounds:
        requests, asked = {}, []
        for n, rows in owned(shards.first_lists, some.lists).items():
            own = some.take(rows)
            opens = np.diff(own.query, prepend=-1) > 0
            asked.append(which := own.query[opens])
            own = own._replace(query=np.cumsum(opens, dtype=np.int32) - 1)
            requests[n] = (
                Queries(*(column[which] for column in queries)),
                own,
                nearest.keys[which, 0],
                k,
                hidden,
            )
        for which, (counts, keys, labels) in zip(asked, shards.ask(_scan_lists, requests), strict=True):
            coded.offer(nearest, np.repeat(which, counts), keys, labels)
    order = np.argsort(nearest.keys, axis=1)
    return Nearest(*(np.take_along_axis(column, order, axis=1) for column in nearest))


def _hidden_ids(exemplars: Exemplars, mask: Hiding) -> np.ndarray:
    changes = np.diff(exemplars.hidden(mask), prepend=False, append=False)
    return exemplars.first_frame[changes] + exemplars.first_id


def _scan_lists(
    exemplars: Exemplars, queries: Queries, probes: Probes, bounds: np.ndarray, k: int, hidden: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """How many each query found, and their keys and labels. List by list, so that each is fetched once for all its frames."""
    nearest = Nearest.within(bounds, k)
    probes = probes.take(
        np.sort(probes.lists.astype(np.int64) << 32 | np.arange(len(probes.lists))) & 0xFFFFFFFF
    )
    for part in exemplars.index:
        own = probes.take(slice(*np.searchsorted(probes.lists, np.array(part.range, np.int32))))
        if len(own.lists):
            places = np.searchsorted(part.lists, own.lists)
            spans = part.first[np.column_stack([places, places + (part.lists[places] == own.lists)])].astype(
                np.int64
            )
            coded.scan(part.entries.covering(spans), spans, own, queries, nearest, part.first_id, hidden)
    found = nearest.keys < bounds[:, None]
    return found.sum(axis=1, dtype=np.uint16), nearest.keys[found], nearest.labels[found]
