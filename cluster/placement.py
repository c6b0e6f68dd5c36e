"""Split a store's shards and lists among actors so that each fits a node. Ray's scheduler then places them."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from soundalike.errors import ClusterError
from soundalike.storage.exemplars import Share
from soundalike.storage.manifest import Manifest

# Memory for each byte of its shards. A FAISS index is loaded with its frames; else only tables are.
_LOADED, _MAPPED = 1.3, 0.1
_ACTORS_PER_NODE = 2


def memory_for(manifest: Manifest, share: Share) -> int:
    return int((_MAPPED if manifest.runs else _LOADED) * sum(manifest.shards[n].size for n in share.shards))


def share_out(manifest: Manifest, count: int) -> list[Share]:
    """Consecutive shards of about equal size, and as many lists. No share is empty of both."""
    sizes = np.array([shard.size for shard in manifest.shards])
    middles, places = (np.cumsum(sizes) - sizes / 2) / sizes.sum(), np.arange(count + 1)
    cuts = np.searchsorted(middles, places / count) if count < len(sizes) else places * len(sizes) // count
    edges = np.column_stack([cuts, places * manifest.lists // count]).tolist()
    return [Share(*map(range, low, high)) for low, high in pairwise(edges) if low != high]


def shares_for(manifest: Manifest, node_memory: Sequence[float]) -> list[Share]:
    """The fewest that spread over the nodes and fit them."""
    count = _ACTORS_PER_NODE * len(node_memory)
    while True:
        shares = share_out(manifest, count)
        if _fits(needs := [memory_for(manifest, share) for share in shares], node_memory):
            return shares
        if count >= len(manifest.shards):
            break
        count *= 2
    advice = (
        ""
        if manifest.runs
        else ", or search it from disk: `soundalike upgrade` an older store, and build without --index"
    )
    raise ClusterError(
        f"the store needs {_size(sum(needs))} of memory ({_size(max(needs))} for its largest shard), and the "
        f"cluster has {_size(sum(node_memory))} ({_size(max(node_memory))} on its largest node): add nodes{advice}"
    )


def _fits(needs: Sequence[int], node_memory: Sequence[float]) -> bool:
    free = np.array(node_memory, float)
    for need in sorted(needs, reverse=True):
        free[free.argmax()] -= need
    return bool((free >= 0).all())


def _size(size: float) -> str:
    return f"{size / 1e9:.1f} GB" if size >= 1e9 else f"{size / 1e6:.1f} MB"
