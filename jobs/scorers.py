"""Train the scorers that are not exemplars, from the frames and labels in the shards."""

from collections.abc import Collection, Iterator, Sequence
from itertools import chain

import numpy as np

from soundalike.acoustics.alignment import Alignment
from soundalike.acoustics.network import Hybrid
from soundalike.cluster.runner import Handle, Runner
from soundalike.jobs.fitting import fit_mixtures
from soundalike.jobs.workers import model_of, without_shards
from soundalike.recognition.model import Model
from soundalike.recognition.recipes import TWIN, DelayRecipe, KlRecipe, NetworkRecipe, ScorerRecipe
from soundalike.storage.files import File, arrays_bytes, write_part
from soundalike.storage.manifest import Shard
from soundalike.storage.shards import Stored, read_stored
from soundalike.storage.store import Store
from soundalike.training.delays import train_delays
from soundalike.training.hybrid import Lesson, train_hybrid
from soundalike.training.kl_hmm import train_kl_hmm
from soundalike.training.rounds import Labelled, transcript_graph
from soundalike.training.voices import Spoken

SCORER_SECONDS = 6 * 3600  # of stored frames that they are trained on
_COMPONENTS = 24


def train_mixtures(runner: Runner, store: Store, ids: Collection[str]) -> File:
    """The ``hmm`` scorer, from the stored frames of these utterances."""
    light, chosen = runner.put(without_shards(store)), runner.put(frozenset(ids))
    parts = [runner.submit(_labelled, light, shard, chosen) for shard in store.manifest.shards]
    sample = runner.submit(Labelled.join, *parts)
    mixtures = fit_mixtures(runner, sample, store.manifest.fitted["states"], _COMPONENTS)
    return write_part(store.location, arrays_bytes(mixtures.to_arrays()))


def start_training(runner: Runner, store: Store, recipe: ScorerRecipe, ids: Collection[str]) -> Handle:
    """A handle to the bytes of the recipe's part. One worker trains it."""
    light, chosen = runner.put(without_shards(store)), runner.put(frozenset(ids))
    read, train = (_spoken, _trained_delays) if isinstance(recipe, DelayRecipe) else (_lessons, _trained)
    parts = [runner.submit(read, light, shard, chosen) for shard in store.manifest.shards]
    return runner.submit(train, light, recipe, *parts)


def with_twins(store: Store) -> Store:
    """With the parts that have not heard the tuning speakers in the others' places."""
    parts = store.manifest.parts
    return store.changed(
        parts={name.removeprefix(TWIN): parts[name] for name in parts if name.startswith(TWIN)}
    )


def _stored(store: Store, shard: Shard, ids: Collection[str]) -> Iterator[Stored]:
    stored = read_stored(store.location, shard, model_of(store).states.units)
    return (one for one in stored if one.recording.utterance.id in ids)


def _labelled(store: Store, shard: Shard, ids: Collection[str]) -> Labelled:
    none = Labelled(np.empty((0, model_of(store).quantiser.d), np.float16), np.empty(0, np.int32))
    return Labelled.join(none, *(Labelled(one.frames, one.labels) for one in _stored(store, shard, ids)))


def _lessons(store: Store, shard: Shard, ids: Collection[str]) -> list[Lesson]:
    model, lessons = model_of(store), []
    states = model.states
    for one in _stored(store, shard, ids):
        phone = np.repeat(np.arange(len(one.phones), dtype=np.int32), np.diff(one.starts))
        alignment = Alignment(
            one.phones, phone, (states.phone_part[one.labels] % states.parts).astype(np.int8)
        )
        graph = transcript_graph(one.recording.words, model.lexicon.pronunciations, states.unit_ids)
        lessons.append(Lesson(one.recording.utterance.id, one.frames.copy(), graph, alignment))
    return lessons


def _trained(store: Store, recipe: NetworkRecipe | KlRecipe, *parts: Sequence[Lesson]) -> bytes:
    model, lessons = Model(store), list(chain(*parts))
    if isinstance(recipe, NetworkRecipe):
        return arrays_bytes(
            train_hybrid(lessons, model.states, recipe, store.front_end.frame_seconds).to_arrays()
        )
    hybrid = model.loaded(recipe.network.part, Hybrid)
    return arrays_bytes(train_kl_hmm(lessons, model.states, hybrid, recipe).to_arrays())


def _spoken(store: Store, shard: Shard, ids: Collection[str]) -> list[Spoken]:
    return [
        Spoken(one.recording.utterance.speaker or "", one.frames.copy(), one.labels)
        for one in _stored(store, shard, ids)
    ]


def _trained_delays(store: Store, recipe: DelayRecipe, *parts: Sequence[Spoken]) -> bytes:
    states, frame_seconds = store.manifest.fitted["states"], store.front_end.frame_seconds
    network = train_delays(list(chain(*parts)), states, frame_seconds, 3600 * recipe.tdnn_hours)
    return arrays_bytes(network.to_arrays())
