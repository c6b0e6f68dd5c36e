"""A store's recogniser in this process, for benchmarks that look inside a run."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from soundalike.audio.read import probe_audio
from soundalike.cluster.connect import connect
from soundalike.corpus.recording import Recording
from soundalike.corpus.utterance import Utterance
from soundalike.jobs.choosing import settings_for
from soundalike.jobs.features import features_of
from soundalike.jobs.workers import serving
from soundalike.recognition.hearing import Hearing, Recogniser
from soundalike.recognition.settings import Settings
from soundalike.storage.store import open_store


@contextmanager
def listening(location: Path, method: str = "best") -> Iterator[tuple[Recogniser, Settings]]:
    with (
        open_store(location) as store,
        connect("none", 1, lambda: True) as runner,
        serving(runner, store) as served,
    ):
        yield runner.get(served).recogniser(), settings_for(store, method, None)


def hearing_of(recogniser: Recogniser, utterance: Utterance) -> Hearing:
    audio, model = probe_audio(utterance), recogniser.model
    features = features_of(Recording(utterance, audio.checksum, audio.duration), model.front_end, print)
    return Hearing(recogniser, model.frames(features), letters=model.letters(features))
