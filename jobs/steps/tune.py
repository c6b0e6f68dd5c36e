"""Run tuning on the workers."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import count
from typing import Any, NamedTuple

from soundalike.cluster.runner import Runner
from soundalike.corpus.segment import Segment, in_batches
from soundalike.hmm.features.front_ends import front_end_of
from soundalike.hmm.scorers.acoustic_model import LoadedShards
from soundalike.hmm.tuning.select import Tuner
from soundalike.jobs.steps.progress import progress
from soundalike.jobs.steps.workers import drop_models, model_of
from soundalike.parallel import each
from soundalike.retrieval.exemplars import Mask
from soundalike.storage.store import Store

_BATCH_SECONDS = 20
HeldOut = Sequence[tuple[Segment, Mask]]


class _LoadedStore(NamedTuple):
    store: Store  # its manifest lists no shards, which may be thousands
    identity: str
    shards: LoadedShards


@contextmanager
def tuning(runner: Runner, store: Store, held_out: HeldOut) -> Iterator[Tuner]:
    """The fitted parts of ``store`` have not seen ``held_out``."""
    masks, passes = {segment.utterance.id: mask for segment, mask in held_out}, count(1)
    grouped = in_batches((segment for segment, _ in held_out), _BATCH_SECONDS)
    work = [[(segment, masks[segment.utterance.id]) for segment in batch] for batch in grouped]

    def gather(function: Callable[..., Any], *arguments: Any, batches: slice = slice(None)) -> list[Any]:
        results = []
        with progress(f"Tuning, pass {next(passes)}", len(work[batches])) as advance:
            for result in each(
                runner, _try_batch, ((batch, served, function, arguments) for batch in work[batches])
            ):
                results += result
                advance(1)
        return results

    with runner.serve(store) as shards:
        loaded = LoadedShards.of(shards, store.fitted.states, store.counts)
        served = runner.put(_LoadedStore(store.changed(shards=()), store.identity, loaded))
        yield Tuner(gather, front_end_of(store).frame_seconds, store.fitted.words, store.given.cost_columns)
    drop_models()  # the held-out one holds these shards, with all their searches


def with_tuned(store: Store, tuner: Tuner) -> Store:
    methods = {**store.manifest.methods, **{name: config.to_dict() for name, config in tuner.tuned.items()}}
    return store.changed(methods=methods).with_fitted(tuning={**store.fitted.tuning, **tuner.rates})


def _try_batch(
    batch: HeldOut, served: _LoadedStore, function: Callable[..., Any], arguments: Sequence[Any]
) -> list[Any]:
    model = model_of(served.store, served.identity).serving(served.shards)
    return [function(model, segment, mask, *arguments) for segment, mask in batch]
