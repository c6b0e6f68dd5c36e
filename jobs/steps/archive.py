"""Make an archive's fitted parts and shards. An archive is a store without text."""

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from soundalike.arrays import pack_text
from soundalike.cluster.runner import Runner
from soundalike.corpus.segment import Segment, in_batches
from soundalike.errors import InputError, UnalignableError
from soundalike.hmm.acoustics.states import SILENCE, States
from soundalike.hmm.alignment_score import Misfit
from soundalike.hmm.features.cache import cached_features
from soundalike.hmm.features.front_end import FrontEnd
from soundalike.hmm.features.front_ends import front_end_of
from soundalike.hmm.features.pretrained import Pretrained
from soundalike.hmm.features.projection import Projection, Scatter, whitening
from soundalike.hmm.methods import BASE
from soundalike.hmm.model import Model
from soundalike.hmm.scorers.acoustic_model import POSTERIORS
from soundalike.hmm.training import splits
from soundalike.jobs.steps.features import features_of
from soundalike.jobs.steps.lists import with_lists, without_index
from soundalike.jobs.steps.progress import progress
from soundalike.jobs.steps.resolve import config_of
from soundalike.jobs.steps.speech import speech_of
from soundalike.jobs.steps.workers import model_of
from soundalike.parallel import each
from soundalike.retrieval.centroids import lists_for
from soundalike.retrieval.votes import posteriors
from soundalike.spotting.queries import STORED_SECONDS, pooled
from soundalike.storage.commits import Writer
from soundalike.storage.files import arrays_bytes, describe_file, write_file
from soundalike.storage.manifest import Given, Kind, Manifest
from soundalike.storage.phones import Stored
from soundalike.storage.shards import read_stored
from soundalike.storage.store import ENCODER, ORTHOGRAPHY, Store

SOURCE_STORE = "lender"  # the part with where the lending store was, how long its states last, and `_Lent`
NO_SPEECH = "it holds no speech"
_LENT = ("projection", "states", "mixtures", "given_lexicon", ORTHOGRAPHY)
_SAMPLE_SECONDS, _BATCH_SECONDS = 900, 120
_DIMENSIONS = 224  # of an encoder's frames: with the index, under 60 MB an hour
_DRAWN = 0.6


class _Lent(NamedTuple):
    temperature: np.float32
    whitening: Projection

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "_Lent":
        return cls(np.float32(arrays["temperature"][0]), Projection.from_arrays(arrays))


def stride_of(front_end: FrontEnd) -> int:
    return max(1, round(STORED_SECONDS / front_end.frame_seconds))


def check_source_store(source_store: Store) -> None:
    source_store.check_hmm("a search by sound")
    if source_store.isolated or source_store.is_archive or source_store.has(POSTERIORS):
        raise InputError(
            f"{source_store.location} has no projection to lend: give a store of transcribed speech that is not of posteriors"
        )


def borrowing(location: str, source_store: Store) -> Store:
    """With all that it takes to say a typed word, so that it outlives its lender."""
    stored = list(read_stored(source_store, source_store.manifest.shards[0]))
    labels = np.concatenate([one.labels for one in stored])
    frames = np.concatenate([one.frames[::3] for one in stored])
    count, runs = source_store.fitted.states, labels[np.diff(labels, prepend=-1) != 0]
    lengths = (np.bincount(labels, minlength=count) + 2) / (np.bincount(runs, minlength=count) + 1)
    parts = {name: source_store.data(name) for name in _LENT if source_store.has(name)}
    about = {
        "location": pack_text([source_store.location]),
        "lengths": lengths,
        "temperature": np.array([config_of(source_store, BASE).smoother.temperature]),
    }
    parts[SOURCE_STORE] = arrays_bytes(
        about | whitening(Scatter.of(frames.astype(np.float64)), frames.shape[1]).to_arrays()
    )
    carried = {}
    for path in (name for name in source_store.manifest.parts if name.startswith(f"{ENCODER}/")):
        write_file(location, path, data := bytes(source_store.data(path)))
        carried[path] = describe_file(path, data)
    given = Given(stride=stride_of(front_end_of(source_store)))
    manifest = Manifest(
        source_store.manifest.front_end, source_store.manifest.english, "", carried, Kind.ARCHIVE, given=given
    )
    return Store(location, manifest).with_fitted(states=count).holding(parts).written()


def with_own_projection(runner: Runner, store: Store, pieces: Sequence[Segment]) -> Store:
    """Principal components of equal variance, which need no labels. The leading ones come first, and are indexed."""
    front_end = front_end_of(store)
    batches = list(in_batches(splits.sample(pieces, _SAMPLE_SECONDS), _BATCH_SECONDS))
    scatters = []
    with progress("Fitting the projection", len(batches)) as advance:
        for part in each(runner, _scatter, ((batch, front_end) for batch in batches)):
            scatters += [part] if part else []
            advance(1)
    if not scatters:
        raise InputError("no input holds speech that can be read")
    dimensions = _DIMENSIONS if isinstance(front_end, Pretrained) else front_end.dimensions
    own = whitening(reduce(Scatter.plus, (scatter for scatter, _ in scatters)), dimensions)
    width = scatters[0][1]
    mean, matrix = np.zeros(width, np.float32), np.zeros((width, own.matrix.shape[1]), np.float32)
    mean[_telling(front_end, width)], matrix[_telling(front_end, width)] = own.mean, own.matrix[:, ::-1]
    arrays = {
        "projection": Projection(mean, matrix).to_arrays(),
        "states": States.without_context([]).to_arrays(),
    }
    store = store.holding({name: arrays_bytes(own) for name, own in arrays.items()})
    return store.written()


def reindexed(runner: Runner, writer: Writer, store: Store) -> Store:
    """With new centroids, if it has outgrown those that it has."""
    outgrown = lists_for(sum(shard.frames for shard in store.manifest.shards)) >= 2 * store.manifest.lists
    return with_lists(runner, writer, without_index(store) if outgrown else store)


def as_archived(model: Model, frames: np.ndarray, stride: int) -> np.ndarray:
    """With a lender, frames are drawn towards the means of their likely states, which have no one voice, and whitened."""
    if model.parts.has(SOURCE_STORE):
        about, gmms = model.load(SOURCE_STORE, _Lent), model.gmms
        shares = posteriors(
            gmms.log_likelihoods(frames) / about.temperature, np.zeros(model.states.count, np.float32)
        )
        frames = about.whitening((1 - _DRAWN) * frames + _DRAWN * shares @ gmms.state_means)
    return pooled(frames, stride)


def unlabelled(store: Store, segment: Segment, _: None, warnings: list[str]) -> tuple[Stored, Misfit]:
    """As a shard keeps it. Its features would fill the cache, so they are only looked for there."""
    model = model_of(store)
    if not (speech := speech_of(segment, warnings)).spans:
        raise UnalignableError(NO_SPEECH)
    features = cached_features(
        segment, model.front_end, lambda: model.front_end.extract(speech.samples), keep=False
    )
    frames = as_archived(model, model.frames(features), stride_of(model.front_end)).astype(np.float16)
    pause = np.array([(SILENCE, 0, SILENCE, SILENCE, -1)], np.int32)
    return Stored(
        segment, frames, np.zeros(len(frames), np.int32), pause, np.array([0, len(frames)])
    ), Misfit()


def _telling(front_end: FrontEnd, width: int) -> slice:
    """Of an encoder's usual four layers, the first says too much of the voice and the last of the decoder's own languages."""
    return slice(width // 4, 3 * width // 4) if len(getattr(front_end, "layers", ())) == 4 else slice(width)


def _scatter(batch: Sequence[Segment], front_end: FrontEnd) -> tuple[Scatter, int] | None:
    """And the width of the features. What fails here is named when the shards are made."""
    found, stride, width = [], stride_of(front_end), 0
    for segment in batch:
        try:
            if speech_of(segment, []).spans:
                values = front_end.expand(features_of(segment, front_end).values)
                width = values.shape[1]
                values = values[: len(values) // stride * stride, _telling(front_end, width)]
                found.append(values.reshape(-1, stride, values.shape[1]).mean(axis=1))
        except InputError:
            continue
    return (Scatter.of(np.concatenate(found)), width) if found else None
