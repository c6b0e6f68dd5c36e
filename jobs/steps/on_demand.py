"""Before recognition: train and tune what `build` did not need. It is kept in the store, or else in the cache."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress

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
from soundalike.jobs.steps.load import Location
from soundalike.jobs.steps.noise import with_noise_parts
from soundalike.jobs.steps.progress import log
from soundalike.jobs.steps.resolve import MethodRequest, config_of, resolve
from soundalike.jobs.steps.trainer import HELD_OUT, Trainer
from soundalike.jobs.steps.tune import tuning, with_tuned
from soundalike.jobs.steps.workers import drop_models
from soundalike.storage.commits import changing
from soundalike.storage.files import arrays_bytes, arrays_from
from soundalike.storage.manifest import MANIFEST, Manifest, fingerprint
from soundalike.storage.store import Store, open_store, read_store

_SMALL_SECONDS = 3600


def open_for(
    store: Location, request: MethodRequest, workers: int | None, address: str | None
) -> AbstractContextManager[Store]:
    return open_trained(store, [request], lambda small: connect(address, workers, lambda: small))


@contextmanager
def open_trained(
    location: Location,
    requests: Sequence[MethodRequest],
    connect: Callable[[bool], AbstractContextManager[Runner]],
) -> Iterator[Store]:
    """The store, with all that these need. No lock is held while training, so others may change it meanwhile.

    ``connect`` is told whether the work is small.
    """
    trained = None
    while True:
        with open_store(location) as store:
            store = _merged(store, trained or _cached(store)) if _lacks(store, requests) else store
            fetch_model(front_end_of(store))
            if not _lacks(store, requests):
                yield store
                return
            with connect(sum(shard.seconds for shard in store.manifest.shards) < _SMALL_SECONDS) as runner:
                trained = _trained(runner, store, requests)
        _keep(trained)
        drop_models()


def drop_cached_parts(store: Store) -> None:
    """And its search graphs, which hold its words."""
    remove_family(store.checksum("states"))
    if path := CappedFolder("trained").find(_fit(store)):
        path.unlink(missing_ok=True)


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
        start = config_of(store := tuned(store, rests_on(method)), method)
        store = trainer.with_parts(store, start.specs, ("", HELD_OUT))
        log.info("Tuning %s, which this store has not used before", method)
        with tuning(runner, trainer.held_out_store(store), trainer.held_out) as tuner:
            tuner.tune(method, start)
        return with_tuned(store, tuner)

    for request in requests:
        store = tuned(store, request.method)
    configs = [resolve(store, request) for request in requests]
    noise = {part for config in configs for part in config.denoising.parts}
    store = with_noise_parts(runner, store, trainer.segments, noise)
    return trainer.with_parts(store, [spec for config in configs for spec in config.specs])


def _fit(store: Store) -> str:
    """Equal for versions of a store whose parts would be trained alike."""
    shards, base = [shard.name for shard in store.fitted_shards], store.manifest.methods.get(BASE)
    return fingerprint([shards, base, store.given.cost_columns, store.manifest.parts.get(NOISE)])


def _merged(store: Store, trained: Store | None) -> Store:
    if trained is None or _fit(trained) != _fit(store):
        return store
    own, new = store.manifest, trained.manifest
    parts = {name: data for name, data in trained.unwritten.items() if not store.has(name)}
    merged = store.holding(parts).changed(methods={**new.methods, **own.methods})
    return merged.with_fitted(tuning={**new.fitted.tuning, **own.fitted.tuning})


def _keep(trained: Store) -> None:
    try:
        with changing(trained.location) as (writer, current):
            if (merged := _merged(current, trained)).identity != current.identity:
                writer.publish(merged.written())
    except (SoundalikeError, OSError) as error:
        log.info("What was trained is kept in the cache, since the store cannot take it: %s", error)
        files = {MANIFEST: trained.manifest.to_bytes(), **trained.unwritten}
        data = arrays_bytes({name: np.frombuffer(content, np.uint8) for name, content in files.items()})
        CappedFolder("trained").put(_fit(trained), len(data), lambda file: file.write(data))
        if _fit(read_store(trained.location)) != _fit(trained):  # a speaker may have been forgotten meanwhile
            drop_cached_parts(trained)


def _cached(store: Store) -> Store | None:
    """A part whose bytes do not match the cached manifest counts as missing."""
    with suppress(OSError, ValueError, KeyError, TypeError, SoundalikeError):
        if path := CappedFolder("trained").find(_fit(store)):
            files = {name: array.tobytes() for name, array in arrays_from(path.read_bytes()).items()}
            manifest = Manifest.from_bytes(files.pop(MANIFEST), str(path))
            return Store(store.location, manifest, store.holding(files).held)
    return None
