"""Train parts from the frames and labels in the shards: for the store itself, and as held-out models for tuning."""

from collections.abc import Callable, Collection, Sequence
from functools import cached_property
from itertools import chain

import numpy as np

from soundalike.cluster.runner import Runner
from soundalike.corpus.segment import Segment
from soundalike.hmm.acoustics.alignment import Alignment
from soundalike.hmm.scorers.base import ModelSpec
from soundalike.hmm.training import splits
from soundalike.hmm.training.hybrid import TrainingExample
from soundalike.hmm.training.statistics import Labelled, transcript_graph
from soundalike.hmm.training.viterbi import fit_gmms
from soundalike.jobs.steps.progress import log
from soundalike.jobs.steps.vocabulary import held_out_language
from soundalike.jobs.steps.workers import model_of
from soundalike.parallel import Handle
from soundalike.spool import spooled
from soundalike.storage.files import arrays_bytes
from soundalike.storage.manifest import Shard
from soundalike.storage.shards import read_segments, read_stored
from soundalike.storage.store import Store

HELD_OUT = "tuning-"  # before a part's name: the same, trained without the speakers that are tuned on
HELD_OUT_IDS = "apart"  # the part that says which utterances those are
_SECONDS = 6 * 3600  # of stored frames that are trained on
_COMPONENTS = 24


class Trainer:
    """It learns from what the store was fitted on, so that forgetting what was added leaves no trace. It writes nothing."""

    def __init__(self, runner: Runner, store: Store) -> None:
        self._runner, self._first, self._shards = runner, store, store.fitted_shards
        self.segments = spooled(one for shard in self._shards for one in read_segments(store.location, shard))
        self.unseen = _set_apart(store, self.segments)
        self.held_out = splits.for_tuning(self.segments, self.unseen)
        self.sample = {segment.utterance.id for segment in splits.sample(self.segments, _SECONDS)}

    def gmms(self, ids: Collection[str]) -> bytes:
        store = self._first
        sample = self._runner.submit(Labelled.join, *self._read(_labelled, store, ids))
        return arrays_bytes(fit_gmms(self._runner, sample, store.fitted.states, _COMPONENTS).to_arrays())

    def with_parts(self, store: Store, specs: Sequence[ModelSpec], prefixes: Sequence[str] = ("",)) -> Store:
        """All that the store lacks of one kind are trained at once, each by one worker."""
        for kind in dict.fromkeys(map(type, specs)):
            started = {}
            for prefix, spec in (
                (prefix, spec) for spec in specs if type(spec) is kind for prefix in prefixes
            ):
                if not (store.has(name := prefix + spec.part) or name in started):
                    log.info("Training %s", name)
                    source = _with_held_out_parts(store) if prefix else store
                    examples = self._read(
                        _examples, source, self.sample - self.unseen if prefix else self.sample
                    )
                    own = spec.for_tuning() if prefix else spec
                    started[name] = self._runner.submit(_trained, source.changed(shards=()), own, *examples)
            store = store.holding({name: self._runner.get(one) for name, one in started.items()})
        return store

    def held_out_store(self, store: Store) -> Store:
        """As if the speakers that are tuned on had never been seen, but for their exemplars, which a mask hides."""
        language = self._runner.submit(held_out_language, store, self.unseen)
        parts = {"mixtures": self._held_out_mixtures, "language": self._runner.get(language)}
        return _with_held_out_parts(store).changed(shards=self._shards).holding(parts)

    @cached_property
    def _held_out_mixtures(self) -> bytes:
        return self.gmms(self.sample - self.unseen)

    def _read(self, read: Callable[..., object], store: Store, ids: Collection[str]) -> list[Handle]:
        light, chosen = self._runner.put(store.changed(shards=())), self._runner.put(frozenset(ids))
        return [self._runner.submit(read, light, shard, chosen) for shard in self._shards]


def _set_apart(store: Store, segments: Sequence[Segment]) -> set[str]:
    """If `forget` has left only one side, it is chosen afresh."""
    if not store.has(HELD_OUT_IDS):
        return splits.set_apart_by_name(segments)
    digests = set(store.arrays(HELD_OUT_IDS)["digests"].tolist())
    ids = {one.utterance.id for one in segments if splits.digest(one.utterance.id) in digests}
    return ids if 0 < len(ids) < len(segments) or not digests else splits.set_apart(segments)


def _with_held_out_parts(store: Store) -> Store:
    parts = store.manifest.parts
    held_out = {name.removeprefix(HELD_OUT): parts[name] for name in parts if name.startswith(HELD_OUT)}
    return store.changed(parts=held_out)


def _labelled(store: Store, shard: Shard, ids: Collection[str]) -> Labelled:
    none = Labelled(np.empty((0, model_of(store).quantiser.d), np.float16), np.empty(0, np.int32))
    return Labelled.join(none, *(Labelled(one.frames, one.labels) for one in read_stored(store, shard, ids)))


def _examples(store: Store, shard: Shard, ids: Collection[str]) -> list[TrainingExample]:
    states, lexicon, examples = model_of(store).states, model_of(store).lexicon, []
    for one in read_stored(store, shard, ids):
        phone = np.repeat(np.arange(len(one.phones), dtype=np.int32), np.diff(one.starts))
        part = (states.phone_part[one.labels] % states.parts).astype(np.int8)
        alignment = Alignment(one.phones, phone, part)
        graph = transcript_graph(one.segment.words, lexicon.pronunciations, states.unit_ids)
        examples.append(TrainingExample(one.segment.utterance, one.frames.copy(), graph, alignment))
    return examples


def _trained(store: Store, spec: ModelSpec, *examples: Sequence[TrainingExample]) -> bytes:
    return arrays_bytes(spec.train(model_of(store), list(chain(*examples))))
