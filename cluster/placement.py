"""Split a store's shards among actors so that each fits a node. Ray's scheduler then places them."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from soundalike.errors import ClusterError
from soundalike.storage.manifest import Shard

_OVERHEAD = 1.3  # memory for each byte on disk: decoded labels, and tables made for searching
_ACTORS_PER_NODE = 2


def memory_for(shards: Sequence[Shard]) -> int:
    return int(_OVERHEAD * sum(shard.size for shard in shards))


def group_shards(shards: Sequence[Shard], node_memory: Sequence[float]) -> list[range]:
    """Runs of consecutive shards of about equal size: the fewest that spread over the nodes and fit them."""
    sizes = np.array([memory_for([shard]) for shard in shards])
    middles = (np.cumsum(sizes) - sizes / 2) / sizes.sum()
    count = _ACTORS_PER_NODE * len(node_memory)
    while node_memory and sizes.sum() <= sum(node_memory):
        edges = np.searchsorted(middles, np.arange(count + 1) / count) if count < len(shards) else None
        cuts = range(len(shards) + 1) if edges is None else np.unique(edges)
        groups = [range(start, stop) for start, stop in pairwise(cuts)]
        if _fits([sizes[group].sum() for group in groups], node_memory):
            return groups
        if edges is None:
            break
        count *= 2
    raise ClusterError(
        f"the store needs {_size(sizes.sum())} of memory ({_size(sizes.max())} for its largest shard), and the "
        f"cluster has {_size(sum(node_memory))} ({_size(max(node_memory, default=0))} on its largest node): "
        "add nodes, or build with a more compact --index"
    )


def _fits(needs: Sequence[int], node_memory: Sequence[float]) -> bool:
    free = np.array(node_memory, float)
    for need in sorted(needs, reverse=True):
        free[free.argmax()] -= need
    return bool((free >= 0).all())


def _size(size: float) -> str:
    return f"{size / 1e9:.1f} GB" if size >= 1e9 else f"{size / 1e6:.1f} MB"
