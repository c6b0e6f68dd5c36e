"""All that is known of older store formats. An old store is read through here, and its first change rewrites it.

Format 1 has chunked shards, each with a FAISS index. Format 2 adds optional parts and kinds of store. Format 3
has shards that can be mapped, and inverted lists. Format 4 names the store's kind, and adds the transducer's.
"""

from typing import TYPE_CHECKING, Any

import numpy as np

from soundalike.storage.files import read_file

if TYPE_CHECKING:
    from soundalike.storage.manifest import Shard

# Which stood among the fitted numbers.
_GIVEN = ("arpa", "given_index", "cost_columns", "posterior", "borrowed")
_DROPPED_SETTINGS = ("arbiter",)


def migrated(content: dict[str, Any], format: int) -> dict[str, Any]:
    """A manifest's fields as today's format has them."""
    if format >= 4:
        return content
    fitted = dict(content["fitted"])
    fitted.pop("misfit_limit", None)
    stride, isolated = fitted.pop("archive", 0), fitted.pop("isolated", False)
    return content | {
        "kind": "archive" if stride else "isolated" if isolated else "hmm",
        "given": {name: fitted.pop(name) for name in _GIVEN if name in fitted} | {"stride": stride},
        "fitted": fitted,
        "methods": {name: _settings(values) for name, values in content["methods"].items()},
        "runs": content.get("runs", ()),
    }


def _settings(values: dict[str, Any]) -> dict[str, Any]:
    values = {name: value for name, value in values.items() if name not in _DROPPED_SETTINGS}
    if not (weights := values.get("combination")):
        # Before format 3 no weights were tuned for correcting a CTC output, so the store's own words are the better.
        return values | {"letters": "off"}
    return values | {"combination": [*weights, ["template", 0.0]]}  # the others were tuned without it


def is_chunked(shard: "Shard") -> bool:
    return not any(file.path.endswith("/blocks.arrow") for file in shard.files)


def read_chunked(store: str, shard: "Shard") -> tuple[np.ndarray, np.ndarray]:
    """Its frames and labels. zarr reads a missing chunk as zeros, so it sees only files that have been verified."""
    import zarr
    from zarr.core.buffer.cpu import Buffer

    held: dict[str, Any] = {
        file.path.partition("frames.zarr/")[2]: Buffer.from_array_like(
            np.frombuffer(read_file(store, file), "B")
        )
        for file in shard.files
        if "frames.zarr/" in file.path
    }
    memory = zarr.storage.MemoryStore(held, read_only=True)
    frames, labels = (np.asarray(zarr.open_array(memory, path=p, mode="r")[:]) for p in ("frames", "labels"))
    return frames, labels
