"""List a corpus of any size as a stream, in flat memory, with a rough length for each input."""

import os
from collections.abc import Callable, Iterator, Sequence
from itertools import islice

from soundalike.audio.suffixes import AUDIO_SUFFIXES
from soundalike.corpus import webdataset
from soundalike.corpus.parts import read_job, row_utterances
from soundalike.corpus.read import is_loose_audio, is_text_file, read_inputs
from soundalike.corpus.utterance import Utterance
from soundalike.files.listing import stream_tree
from soundalike.files.locations import is_folder, join, suffix_of

_GLANCE = 2000  # files by which a folder's kind is told
_BYTES_A_SECOND = {".wav": 32_000, ".flac": 18_000, ".opus": 3000, ".ogg": 6000, ".webm": 6000, ".amr": 1000}
_OTHER_BYTES_A_SECOND, _UNKNOWN_SECONDS = 12_000, 8.0
_NAMED = 20  # skipped files that get a warning each


def stream_inputs(
    locations: Sequence[str], warn: Callable[[str], None], tiers: Sequence[str] = ()
) -> Iterator[tuple[Utterance, float]]:
    """In a folder of audio, an input's id is its path there."""
    for location in locations:
        if suffix_of(location) == webdataset.SUFFIX:
            yield from ((one, rough_seconds(one)) for one in webdataset.read_webdataset(location))
        elif read_job(location):
            yield from ((one, rough_seconds(one)) for one in row_utterances(location))
        elif (
            is_folder(location)
            and not tiers
            and is_loose_audio(location, [name for name, _ in islice(stream_tree(location), _GLANCE)])
        ):
            yield from _files(location, warn)
        else:
            yield from ((one, rough_seconds(one)) for one in read_inputs([location], warn, tiers))


def rough_seconds(utterance: Utterance, size: int | None = None) -> float:
    """Without opening the audio."""
    if utterance.end is not None:
        return utterance.end - (utterance.start or 0.0)
    if size is None and os.path.isfile(utterance.audio):
        size = os.path.getsize(utterance.audio)
    return (
        _UNKNOWN_SECONDS
        if size is None
        else size / _BYTES_A_SECOND.get(suffix_of(utterance.audio), _OTHER_BYTES_A_SECOND)
    )


def _files(folder: str, warn: Callable[[str], None]) -> Iterator[tuple[Utterance, float]]:
    skipped = 0
    for name, size in stream_tree(folder):
        if suffix_of(name) == webdataset.SUFFIX:
            yield from ((one, rough_seconds(one)) for one in webdataset.read_webdataset(join(folder, name)))
        elif suffix_of(name) in AUDIO_SUFFIXES:
            one = Utterance(name.encode(errors="backslashreplace").decode(), join(folder, name))
            yield one, rough_seconds(one, size)
        elif not is_text_file(name) and (skipped := skipped + 1) <= _NAMED:
            warn(f"{folder}: skipped {name}, as not audio by name")
    if skipped > _NAMED:
        warn(f"{folder}: skipped {skipped - _NAMED} more such files")
