"""Before recognition: train and tune what `build` did not need. It goes to the cache, since a reader never changes a store."""

import shutil
from collections.abc import Sequence
from contextlib import nullcontext, suppress

import numpy as np

from soundalike.caches import CappedFolder
from soundalike.cluster.connect import connect
from soundalike.cluster.runner import Runner
from soundalike.errors import SoundalikeError
from soundalike.hmm.decode.graph_cache import remove_family
from soundalike.hmm.features.denoise import NOISE
from soundalike.hmm.features.front_ends import front_end_of
from soundalike.hmm.features.pretrained import fetch_model
from soundalike.hmm.methods import BASE, rests_on
from soundalike.jobs.steps.noise import with_noise_parts
from soundalike.jobs.steps.progress import log
from soundalike.jobs.steps.resolve import MethodRequest, config_of, resolve
from soundalike.jobs.steps.trainer import HELD_OUT, Trainer
from soundalike.jobs.steps.tune import tuning, with_tuned
from soundalike.jobs.steps.workers import drop_models
from soundalike.storage.files import arrays_bytes, arrays_from
from soundalike.storage.manifest import MANIFEST, Manifest, fingerprint
from soundalike.storage.store import Store, read_store

_SMALL_SECONDS = 3600  # of stored speech, up to which training runs in this process
_CACHE = "trained"


def trained_for(
    store: Store,
    requests: Sequence[MethodRequest],
    workers: int | None,
    address: str | None,
    runner: Runner | None = None,
) -> Store:
    """The store, with every part and weight that the requests need. It trains on ``runner``, if there is one."""
    if _lacks(store, requests):
        store = _with_cached(store)
    fetch_model(front_end_of(store))
    if _lacks(store, requests):
        with (
            nullcontext(runner)
            if runner
            else connect(address, workers, lambda: store.seconds < _SMALL_SECONDS) as own
        ):
            store = _trained(own, store, requests)
        _cache(store)
        drop_models()
    return store


def drop_cached_parts(store: Store) -> None:
    """Delete what readers trained from any version of this fit, and its search graphs, which hold its words."""
    remove_family(store.checksum("states"))
    shutil.rmtree(CappedFolder(_CACHE).folder / store.checksum("projection"), ignore_errors=True)


def _lacks(store: Store, requests: Sequence[MethodRequest]) -> bool:
    """Raises if a request cannot be met at all."""
    configs = [resolve(store, request) for request in requests]
    parts = [part for c in configs for part in (*c.denoising.parts, *(spec.part for spec in c.specs))]
    untuned = {request.method for request in requests} - store.manifest.methods.keys()
    return bool(untuned) or not all(map(store.has, parts))


def _trained(runner: Runner, store: Store, requests: Sequence[MethodRequest]) -> Store:
    trainer = Trainer(runner, store)

    def tuned(store: Store, method: str) -> Store:
        if method in store.manifest.methods:
            return store
        store = tuned(store, rests_on(method))
        start = config_of(store, method)
        store = trainer.with_parts(store, start.specs, ("", HELD_OUT))
        log.info("Tuning %s, which has not been used with this store on this machine", method)
        with tuning(runner, trainer.held_out_store(store), trainer.held_out) as tuner:
            tuner.tune(method, start)
        return with_tuned(store, tuner)

    for request in requests:
        store = tuned(store, request.method)
    configs = [resolve(store, request) for request in requests]
    noise = {part for config in configs for part in config.denoising.parts}
    store = with_noise_parts(runner, store, trainer.segments, noise)
    return trainer.with_parts(store, [spec for config in configs for spec in config.specs])


def _cache_name(store: Store) -> str:
    """Equal for versions of a store whose parts would be trained alike: `add` does not change it."""
    shards, base = [shard.name for shard in store.fitted_shards], store.manifest.methods.get(BASE)
    inputs = [shards, base, store.given.cost_columns, store.manifest.parts.get(NOISE)]
    return f"{store.checksum('projection')}/{fingerprint(inputs)}"


def _cache(trained: Store) -> None:
    files = {MANIFEST: trained.manifest.to_bytes(), **trained.unwritten}
    data = arrays_bytes({name: np.frombuffer(content, np.uint8) for name, content in files.items()})
    CappedFolder(_CACHE).put(_cache_name(trained), len(data), lambda file: file.write(data))
    if _cache_name(read_store(trained.location)) != _cache_name(trained):
        drop_cached_parts(trained)  # a speaker may have been forgotten while it was trained


def _with_cached(store: Store) -> Store:
    """A cached part whose bytes do not match the cached manifest counts as missing."""
    with suppress(OSError, ValueError, KeyError, TypeError, SoundalikeError):
        if path := CappedFolder(_CACHE).find(_cache_name(store)):
            files = {name: array.tobytes() for name, array in arrays_from(path.read_bytes()).items()}
            cached = Manifest.from_bytes(files.pop(MANIFEST), str(path))
            whole = Store(store.location, cached, store.holding(files).held).unwritten
            merged = store.holding({name: data for name, data in whole.items() if not store.has(name)})
            merged = merged.changed(methods={**cached.methods, **store.manifest.methods})
            return merged.with_fitted(tuning={**cached.fitted.tuning, **store.fitted.tuning})
    return store
