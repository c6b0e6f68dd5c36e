"""Turn what a user asks for into frames: clips through the archive's front end, and typed words through a store."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from soundalike.arrays import unpack_text
from soundalike.audio.read import RATE, probe_audio
from soundalike.audio.segmentation import spoken_span
from soundalike.corpus.segment import Segment
from soundalike.corpus.utterance import Utterance
from soundalike.engine import LONGEST
from soundalike.errors import InputError, SoundalikeError
from soundalike.hmm.acoustics.states import FINAL, INITIAL
from soundalike.hmm.model import Model
from soundalike.hmm.training.vocabulary import speakable
from soundalike.jobs.steps.archive import SOURCE_STORE, as_archived
from soundalike.jobs.steps.features import features_of
from soundalike.jobs.steps.load import Location, warn
from soundalike.jobs.steps.speech import speech_of
from soundalike.jobs.steps.vocabulary import given_lexicon, lexicon_part
from soundalike.jobs.steps.workers import model_of
from soundalike.retrieval.exemplars import Exemplars, Shards
from soundalike.spotting.queries import averaged
from soundalike.storage.store import Store, read_store, resolve

_CONTEXT = 2.0  # seconds on each side that the encoder hears with a span
_SHORTEST, _LONGEST = 0.08, 15.0  # seconds of a query
_RECORDINGS = 12  # of a typed word
_USUAL_SECONDS = 0.04  # of a state, in a store that is searched as it is


def clip_frames(store: Store, clip: Utterance) -> np.ndarray:
    """A span is heard with the speech around it. A whole file loses the pauses at its ends."""
    whole = replace(clip, start=None, end=None)
    audio, model = probe_audio(whole), model_of(store)
    if clip.start is None and clip.end is None:
        if audio.duration > 4 * _LONGEST:
            raise InputError(
                f"{clip.audio}: a query is a word or a phrase, and this is {audio.duration:.0f} s"
            )
        if not (speech := speech_of(Segment(whole, audio.checksum, audio.duration), [])).samples.any():
            raise InputError(f"{clip.audio}: it is silent")
        start, end = (sample / RATE for sample in spoken_span(speech.samples))
    else:
        start, end = clip.start or 0.0, (clip.start or 0.0) + probe_audio(clip).duration
    if not _SHORTEST <= end - start <= _LONGEST:
        raise InputError(
            f"{clip.audio}: a query lasts from {_SHORTEST} to {_LONGEST:g} s, and this one {end - start:.2f} s"
        )
    if audio.duration > LONGEST:
        whole = replace(whole, start=max(start - _CONTEXT, 0), end=min(end + _CONTEXT, audio.duration))
    frames = model.frames(features_of(Segment(whole, audio.checksum, audio.duration), model.front_end))
    first, stop = (
        round((time - (whole.start or 0)) / model.front_end.frame_seconds) for time in (start, end)
    )
    return as_archived(model, frames[min(first, len(frames) - 1) : stop], store.given.stride or 1)


def open_source_store(archive: Store, given: Location | None) -> Store | None:
    """The store whose recordings say typed words, if it still has the archive's projection."""
    if not archive.is_archive:
        return archive
    if not archive.has(SOURCE_STORE):
        raise InputError(
            "typed words need an archive that was indexed with --store; this one takes --audio or --queries"
        )
    location = resolve(unpack_text(archive.arrays(SOURCE_STORE)["location"])[0] if given is None else given)
    try:
        if (store := read_store(location)).manifest.parts["projection"] != archive.manifest.parts[
            "projection"
        ]:
            raise InputError(
                f"{location} is not the store that the archive was indexed with, or has been refitted"
            )
    except SoundalikeError as error:
        if given is not None:
            raise
        warn(f"typed words are said by their units alone, without the store's recordings: {error}")
        return None
    return store


def typed_frames(archive: Store, source_store: Store | None, shards: Shards | None, text: str) -> np.ndarray:
    """Each word is the mean of its units' states and of its recordings, if there are any."""
    model, stride = Model(archive), archive.given.stride or 1
    if not (words := archive.orthography.words(text)):
        raise InputError(f"{text!r} holds no word to search for")
    ways = dict(
        speakable(words, given_lexicon(archive), archive.orthography, model.states.units).pronunciations
    )
    known = lexicon_part(source_store, "lexicon") if source_store else {}
    ways |= {word: known[word] for word in words if word in known}
    if missing := [word for word in words if word not in ways]:
        raise InputError(f"{missing[0]!r} cannot be said with the store's units")
    parts = []
    for word in words:
        found = [one for part in shards.map(_recordings, word) for one in part] if shards else []
        recorded = [frames for _, frames in sorted(found, key=lambda one: one[0])[:_RECORDINGS]]
        made = np.concatenate(list(_unit_frames(archive, model, ways[word][0])), dtype=np.float32)
        parts.append(averaged([as_archived(model, one, stride) for one in (made, *recorded)]))
    return np.concatenate(parts)


def _unit_frames(archive: Store, model: Model, units: Sequence[str]) -> Iterator[np.ndarray]:
    """Each state's mean, for as long as it usually lasts. Beyond the word's ends, all contexts are averaged."""
    states, means = model.states, model.gmms.state_means
    lengths = (
        archive.arrays(SOURCE_STORE)["lengths"]
        if archive.has(SOURCE_STORE)
        else np.full(states.count, _USUAL_SECONDS / model.front_end.frame_seconds)
    )
    ids, made, time = [states.unit_ids[unit] for unit in units], 0, 0.0
    for n, unit in enumerate(ids):
        position = INITIAL * (n == 0) | FINAL * (n == len(ids) - 1)
        left = slice(None) if position & INITIAL else states.context[ids[n - 1]]
        right = slice(None) if position & FINAL else states.context[ids[n + 1]]
        for own in states.table[unit, position, left, right].reshape(-1, states.parts).T:
            time += min(lengths[own].mean(), 10)
            yield np.tile(means[own].mean(axis=0), (max(round(time) - made, 1), 1))
            made = max(round(time), made + 1)


def _recordings(exemplars: Exemplars, word: str) -> list[tuple[tuple[int, int], np.ndarray]]:
    """Each with its place in a fixed order that mixes the speakers."""
    spans, unit = exemplars.words, exemplars.derive(_spelling_ids).get(word, -1)
    rows = np.flatnonzero(spans.unit == unit)
    ids = spans.start[rows] + exemplars.first_id
    keys = ids * 2654435761 % (1 << 32)
    chosen = np.lexsort((ids, keys))[:_RECORDINGS]
    return [
        (
            (int(keys[n]), int(ids[n])),
            exemplars.frames[spans.start[rows[n]] : spans.end[rows[n]]].astype(np.float32),
        )
        for n in chosen
    ]


def _spelling_ids(exemplars: Exemplars) -> dict[str, int]:
    return {word: n for n, word in enumerate(exemplars.spellings)}
