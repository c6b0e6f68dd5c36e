"""A store's model in this process, for benchmarks that look inside a run."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from soundalike.audio.read import probe_audio, read_audio
from soundalike.cluster.connect import connect
from soundalike.corpus.segment import Segment
from soundalike.corpus.utterance import Utterance
from soundalike.hmm.config import Config
from soundalike.hmm.engine import Extract, Speech, detect_speech
from soundalike.hmm.model import Model
from soundalike.jobs.steps.features import caching
from soundalike.jobs.steps.on_demand import open_for
from soundalike.jobs.steps.resolve import MethodRequest, config_of
from soundalike.jobs.steps.workers import serving


@contextmanager
def listening(location: Path, method: str = "best") -> Iterator[tuple[Model, Config]]:
    with (
        open_for(location, MethodRequest(method), None, "none") as store,
        connect("none", 1, lambda: True) as runner,
        serving(runner, store) as served,
    ):
        yield runner.get(served).model, config_of(store, method)


def speech_of(model: Model, utterance: Utterance) -> tuple[Speech, Extract]:
    """With the front end behind the cache."""
    audio, speech = probe_audio(utterance), detect_speech(read_audio(utterance, print), 0.0)
    return speech, caching(model.front_end, Segment(utterance, audio.checksum, audio.duration), ())
