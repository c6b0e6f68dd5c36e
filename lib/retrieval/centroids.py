"""The centroids of a store's inverted lists, as a tree: each level's are the entries of the lists of the level above.

A beam down the tree finds a frame's nearest lists, at a cost that grows with the logarithm of their number. Lists are
numbered in the tree's order, so that those near one another mostly fall to one actor.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from soundalike.arrays import group_by, offsets_of, sum_by
from soundalike.retrieval import entries as coded
from soundalike.retrieval.entries import FAR, Nearest, Probes, Queries
from soundalike.retrieval.index import k_means

_FAN_OUT, _TOP = 32, 512  # children of a node; the most of the root
_LIST, _LIST_AT, _LIST_GROWTH = 128, 2e6, 0.15  # frames in a list at this size of store, and their power law
_MOST_LISTS = 1 << 21
_POINTS, _LEAST_SAMPLE, _MOST_SAMPLE = 24, 1 << 19, 1 << 25  # frames to train on, for each list and in all
_BEAM, _BEAM_SHARE = 4, 0.5  # nodes that are opened on each level: these, and a share of the lists wanted
_BLOCK = 1 << 14


@dataclass(frozen=True, eq=False)
class Centroids:
    d: int  # dimensions of a frame
    width: int  # the leading ones that are indexed
    levels: tuple[tuple[np.ndarray, np.ndarray], ...]  # from the root down: entries, and each parent's first

    @property
    def count(self) -> int:
        return len(self.levels[-1][0])

    def queries(self, frames: np.ndarray) -> tuple[Queries, Probes]:
        """With the root's list, whose centroid is the origin."""
        frames = np.ascontiguousarray(frames[:, : self.width], np.float32)
        rows, lengths = np.arange(len(frames), dtype=np.int32), np.square(frames).sum(axis=1)
        return Queries.of(frames), Probes(rows, np.zeros_like(rows), lengths)

    def probe(self, frames: np.ndarray, count: int) -> tuple[Queries, Probes]:
        """Each frame's ``count`` nearest lists, frame after frame and nearest first."""
        queries, probes = self.queries(frames)
        for depth, (entries, first) in enumerate(self.levels, 1):
            beam = count if depth == len(self.levels) else _BEAM + int(_BEAM_SHARE * count)
            nearest = Nearest.within(np.full(len(frames), FAR), min(beam, len(entries)))
            coded.scan(entries, first[probes.lists[:, None] + np.arange(2)], probes, queries, nearest)
            keys = np.sort(nearest.keys, axis=1)
            query, keys = np.nonzero(keys != FAR)[0], keys[keys != FAR]
            probes = Probes(
                query.astype(np.int32), coded.ids_of(keys).astype(np.int32), coded.distances_of(keys)
            )
        return queries, probes

    def assign(self, frames: np.ndarray) -> np.ndarray:
        """int32: each frame's list."""
        blocks = (frames[start : start + _BLOCK] for start in range(0, len(frames), _BLOCK))
        return np.concatenate([np.empty(0, np.int32), *(self.probe(block, 1)[1].lists for block in blocks)])

    def of(self, lists: np.ndarray) -> np.ndarray:
        """float32 [lists, width]."""
        total = np.zeros((len(lists), self.width), np.float32)
        for entries, _ in reversed(self.levels):
            own = entries.take(lists, axis=0)
            total += coded.differences(own, self.width)
            lists = own.view(np.int32)[:, coded.LABEL]
        return total

    def with_level(self, means: np.ndarray, first: np.ndarray) -> "Centroids":
        parents = np.repeat(np.arange(len(first) - 1), np.diff(first))
        entries = coded.encode(means, self.of(parents), np.arange(len(means)), parents)
        return Centroids(self.d, self.width, (*self.levels, (entries, first)))

    def to_arrays(self) -> dict[str, np.ndarray]:
        arrays = {"dimensions": np.array([self.d, self.width])}
        for n, (entries, first) in enumerate(self.levels):
            arrays |= {f"entries{n}": entries, f"first{n}": first}
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Centroids":
        levels = ((arrays[f"entries{n}"], arrays[f"first{n}"]) for n in range(len(arrays) // 2))
        return cls(int(arrays["dimensions"][0]), int(arrays["dimensions"][1]), tuple(levels))


def lists_for(frames: int) -> int:
    return int(np.clip(frames / (_LIST * max(frames / _LIST_AT, 1) ** _LIST_GROWTH), 1, _MOST_LISTS))


def sample_step(frames: int) -> int:
    """Every so many frames of a store are trained on."""
    return max(1, frames // min(max(_POINTS * lists_for(frames), _LEAST_SAMPLE), _MOST_SAMPLE))


def train_centroids(sample: np.ndarray, lists: int, width: int) -> Centroids:
    """k-means within each node, with children in proportion to its frames. So there are only about ``lists``."""
    sizes, tree, sample = [lists], Centroids(sample.shape[1], width, ()), sample[:, :width]
    while sizes[0] > _TOP:
        sizes.insert(0, sizes[0] // _FAN_OUT)
    node = np.zeros(len(sample), np.int32)
    for size in sizes:
        order, first = group_by(node, tree.count if tree.levels else 1)
        children = []
        for parent, own in enumerate(np.split(order, first[1:-1])):
            points = sample[own].astype(np.float32) if len(own) else tree.of(np.array([parent]))
            children.append(
                k_means(points, int(np.clip(round(size * len(own) / len(sample)), 1, len(points))))
            )
        means = np.concatenate(children) if tree.levels else _in_order(children[0])
        first = offsets_of(map(len, children))
        # A frame near the edge of its node may be nearer to another's child, and moves that one's mean.
        node = tree.with_level(means, first).assign(sample)
        tree = tree.with_level(_moved(means, sample, node), first)
    return tree


def _moved(means: np.ndarray, sample: np.ndarray, node: np.ndarray) -> np.ndarray:
    sums, step = means.astype(np.float64), max(_BLOCK, len(means))
    for start in range(0, len(sample), step):
        sums += sum_by(
            node[start : start + step], sample[start : start + step].astype(np.float32), len(means)
        )
    return sums / (np.bincount(node, minlength=len(means))[:, None] + 1)


def _in_order(means: np.ndarray) -> np.ndarray:
    """Like beside like."""
    from scipy.cluster.hierarchy import leaves_list, ward
    from scipy.spatial.distance import pdist

    return means[leaves_list(ward(pdist(means)))] if len(means) > 2 else means
