"""What the server does: recognise with the store as it now is, and keep corrections in it."""

import hashlib
import math
import threading
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from soundalike.audio.read import probe_audio, read_audio
from soundalike.cluster.connect import connect
from soundalike.corpus.segment import Segment
from soundalike.corpus.utterance import Utterance
from soundalike.errors import InputError, SoundalikeError
from soundalike.feature_cache import remove_features
from soundalike.files import locations
from soundalike.jobs.add import add_to
from soundalike.jobs.build import BuildOptions, carry_out, plan_for
from soundalike.jobs.forget import forget
from soundalike.jobs.info import info
from soundalike.jobs.recogniser import Recogniser
from soundalike.jobs.review import doubt_of
from soundalike.jobs.steps.load import Location
from soundalike.jobs.steps.transcripts import transcript_of
from soundalike.report.media import audio_url
from soundalike.report.review import DOUBTFUL, Reviewed, review_page
from soundalike.storage.commits import changing, refuse_existing
from soundalike.storage.files import part_file
from soundalike.storage.manifest import MANIFEST
from soundalike.storage.shards import read_segments
from soundalike.storage.store import AUDIO, Store, open_store, resolve
from soundalike.transcripts.transcript import Transcript

LONGEST, LONGEST_CORRECTION = 2 * 3600, 60  # seconds
_PREFIX = "correction-"
_LOOK_EVERY = 2.0  # seconds from one look at a bucket's manifest to the next


class TooLongError(InputError):
    """Audio that is past a stated limit."""


class NotFoundError(SoundalikeError):
    """No correction has this id."""


class Service:
    """Any number of threads may use it. Changes to the store are made one at a time."""

    def __init__(self, store: Location | None, model: Location | None, language: str | None) -> None:
        if store is not None and model is not None:
            raise InputError("a store has its own model: give either the store, or the model")
        self._store, self._model, self._language = None if store is None else resolve(store), model, language
        self._loading, self._writing, self._looked = threading.Lock(), threading.Lock(), -math.inf
        self._manifest = self._read_manifest()
        if self._store and not self._manifest:
            refuse_existing(self._store)
        self._recogniser = self._load(self._manifest)
        self._recogniser.warm_up()

    def recogniser(self) -> Recogniser:
        """With every change that has been committed, here or by another process."""
        with self._loading:
            if not (
                self._store
                and locations.is_url(self._store)
                and time.monotonic() < self._looked + _LOOK_EVERY
            ):
                manifest, self._looked = self._read_manifest(), time.monotonic()
                if manifest != self._manifest:
                    self._recogniser, self._manifest = self._load(manifest), manifest
            return self._recogniser

    def transcribe(self, path: Path, language: str | None, words: list[str]) -> Transcript:
        _measured(path, LONGEST)
        return self.recogniser().transcribe(path, language=language, words=words or None)

    def review(self, path: Path, name: str) -> str:
        """The review page for one recording."""
        whole, (words, seconds) = _measured(path, LONGEST), self.recogniser().hypotheses(path)
        transcript = transcript_of(Utterance(name, name), seconds, words)
        doubts = [doubt_of(word, word.confidence < DOUBTFUL) for word in words]

        def sound(start: float, end: float) -> np.ndarray:
            return read_audio(replace(whole.utterance, start=start, end=end), lambda _: None)

        drafts = transcript.segments
        segments = [
            Reviewed(transcript, one, whole.checksum, audio_url(sound(one.start, one.end), best=True), doubts)
            for one in drafts
        ]
        return review_page(segments, title=name, table=None, failed=())

    def correct(self, path: Path, text: str, speaker: str | None, language: str | None) -> dict[str, Any]:
        """It returns once the store has committed it. The same audio again revises its text."""
        store, data = self._needed_store(), path.read_bytes()
        whole = _measured(path, LONGEST_CORRECTION)
        name, part = _PREFIX + hashlib.sha256(data).hexdigest()[:16], {AUDIO + whole.checksum: data}
        utterance = Utterance(
            name, locations.join(store, part_file(data).path), " ".join(text.split()), speaker
        )
        with self._writing, connect("none", 1, lambda: True) as runner:
            if self._read_manifest():
                with changing(store) as (writer, old):
                    change = add_to(runner, writer, old, [utterance], replace=True, parts=part)
            else:
                plan = plan_for(
                    [replace(utterance, audio=str(path))], BuildOptions(language=language or self._language)
                )
                change = carry_out(runner, replace(plan, utterances=[utterance], parts=part), store)
            self._looked = -math.inf
        if name in change.left_out:
            raise InputError(change.left_out[name])
        self.recogniser()
        return _described(replace(whole, utterance=utterance)) | {"learnt": change.learnt.corrected}

    def corrections(self) -> dict[str, Any]:
        if not self._read_manifest():
            return {"object": "list", "data": [], "learnt": {}}
        with open_store(self._needed_store()) as store:
            found = list(map(_described, _corrections(store)))
        return {
            "object": "list",
            "data": found,
            "learnt": info(store=store.location, words=True).learnt_words,
        }

    def remove(self, name: str) -> None:
        """With the last correction goes a store that holds nothing else."""
        with self._writing:
            if not self._read_manifest():
                raise NotFoundError(f"there is no correction {name}")
            with changing(location := self._needed_store()) as (writer, store):
                if name not in {one.utterance.id for one in _corrections(store)}:
                    raise NotFoundError(f"there is no correction {name}")
                if last := sum(shard.utterances for shard in store.manifest.shards) == 1:
                    remove_features(_corrections(store)[0].checksum)
                    writer.destroy()
            if not last:
                forget(store=location, utterances=name, address="none")
            self._looked = -math.inf
        self.recogniser()

    def _needed_store(self) -> str:
        if self._store is None:
            raise InputError("this server keeps no corrections: start it with --store")
        return self._store

    def _read_manifest(self) -> bytes | None:
        path = self._store and locations.join(self._store, MANIFEST)
        return locations.read_bytes(path) if path and locations.is_file(path) else None

    def _load(self, manifest: bytes | None) -> Recogniser:
        return Recogniser(self._store if manifest else None, model=self._model, language=self._language)


def _measured(path: Path, longest: int) -> Segment:
    audio = probe_audio(utterance := Utterance("the file", str(path)))
    if audio.duration > longest:
        raise TooLongError(f"the audio lasts {audio.duration:.0f} s, and the limit here is {longest} s")
    return Segment(utterance, audio.checksum, audio.duration)


def _corrections(store: Store) -> list[Segment]:
    segments = (one for shard in store.manifest.shards for one in read_segments(store.location, shard))
    return [one for one in segments if one.utterance.id.startswith(_PREFIX)]


def _described(segment: Segment) -> dict[str, Any]:
    one = segment.utterance
    return {
        "id": one.id,
        "object": "correction",
        "text": one.text,
        "speaker": one.speaker,
        "duration": round(segment.duration, 3),
    }
