"""Read audio in whatever form a program has it: a location, encoded bytes, an open file or an array."""

import io
import logging
import os
from collections.abc import Callable, Iterator
from numbers import Real
from typing import BinaryIO, cast

import numpy as np

from soundalike.audio.convert import converted, in_range
from soundalike.audio.read import Span, check_length, check_rate, stream_audio, stream_file
from soundalike.audio.tracks import choose_track, may_have_tracks
from soundalike.errors import InputError

Audio = str | os.PathLike[str] | bytes | bytearray | memoryview | BinaryIO | np.ndarray

_ARRAY, _BYTES, _FILE = "the audio array", "the audio bytes", "the audio file object"  # in messages
_MOST_CHANNELS = 64
_BLOCK = 1 << 16  # samples, or bytes


def stream_given(
    audio: Audio, sample_rate: float | None, warn: Callable[[str], None]
) -> Iterator[np.ndarray]:
    """The blocks that `stream_audio` gives for a file of the same content.

    An array needs its ``sample_rate``, and its shorter axis is the channels. An open file is read from its
    position, and left open. Wrong arguments raise `InputError` at once; bad content does as it is read.
    """
    if isinstance(audio, np.ndarray):
        return _stream_array(np.asarray(audio), _rate(sample_rate), warn)
    if not isinstance(audio, str | os.PathLike | bytes | bytearray | memoryview) and not hasattr(
        audio, "read"
    ):
        raise InputError(
            f"audio must be a path, a URL, bytes, a binary file or a NumPy array, not {type(audio).__name__}"
        )
    if sample_rate is not None:
        raise InputError(
            "sample_rate is for arrays only, since a file gives its own; for raw samples, use numpy.frombuffer"
        )
    if isinstance(audio, str | os.PathLike):
        if not (location := os.fsdecode(audio)):
            raise InputError("the audio's path is empty")
        track = (
            choose_track(location, None, logging.getLogger("soundalike").info)
            if may_have_tracks(location)
            else None
        )
        return stream_audio(Span(location, track=track), warn)
    if isinstance(audio, bytes | bytearray | memoryview):
        if not (data := bytes(audio)):
            raise InputError(f"{_BYTES}: empty")
        return stream_file(io.BytesIO(data), _BYTES, warn)
    name = audio.name if isinstance(getattr(audio, "name", None), str) and audio.name else _FILE
    return stream_file(_seekable(audio, name), name, warn)


def _seekable(file: BinaryIO, name: str) -> BinaryIO:
    """The file itself, or the rest of a pipe or a download in memory, since decoders go back and forth."""
    try:
        if getattr(file, "closed", False):
            raise InputError(f"{name}: is closed")
        if isinstance(file, io.TextIOBase) or isinstance(file.read(0), str):
            raise InputError(f"{name}: is open in text mode; open it with 'rb'")
        if not (hasattr(file, "seekable") and file.seekable()):
            copy = io.BytesIO()
            while block := file.read(_BLOCK):
                copy.write(block)
            copy.seek(0)
            file = copy
        position = file.tell()
        if not file.read(1):
            raise InputError(f"{name}: " + ("is at its end; rewind it with seek(0)" if position else "empty"))
        file.seek(position)
    except io.UnsupportedOperation as error:
        raise InputError(f"{name}: is not open for reading") from error
    except (OSError, ValueError, TypeError, EOFError) as error:
        raise InputError(f"{name}: cannot read it: {error}") from error
    return file


def _rate(sample_rate: object) -> int:
    if sample_rate is None:
        raise InputError("an array of samples needs its sample_rate")
    if not isinstance(sample_rate, Real) or isinstance(sample_rate, bool) or sample_rate % 1 != 0:
        raise InputError(f"sample_rate must be a whole number of Hz, not {sample_rate!r}")
    check_rate(_ARRAY, rate := int(cast(int, sample_rate)))
    return rate


def _stream_array(array: np.ndarray, rate: int, warn: Callable[[str], None]) -> Iterator[np.ndarray]:
    if array.dtype.kind not in "fiu":
        raise InputError(f"{_ARRAY}: samples must be floats or integers, not {array.dtype}")
    if not array.size:
        raise InputError(f"{_ARRAY}: empty")
    if array.ndim not in (1, 2) or (array.ndim == 2 and min(array.shape) > _MOST_CHANNELS):
        raise InputError(
            f"{_ARRAY}: its shape {array.shape} is not [samples], [samples, channels] or [channels, samples], "
            f"with up to {_MOST_CHANNELS} channels"
        )
    array = array[:, None] if array.ndim == 1 else array.T if array.shape[0] < array.shape[1] else array
    check_length(_ARRAY, len(array) / rate)
    floats = array.dtype.kind == "f"
    scale = 1.0 if floats else 2.0 ** (_bits(array) - 1)
    middle = scale if array.dtype.kind == "u" else 0.0

    def blocks() -> Iterator[np.ndarray]:
        for first in range(0, len(array), _BLOCK):
            with np.errstate(over="ignore"):
                block = ((array[first : first + _BLOCK].astype(np.float64) - middle) / scale).astype(
                    np.float32
                )
            yield block

    return converted(in_range(blocks, _ARRAY, warn) if floats else blocks(), rate, None, _ARRAY)


def _bits(array: np.ndarray) -> int:
    """No recorder writes 64 bits, but NumPy makes them of any list of integers."""
    if array.dtype.kind == "u" or array.itemsize < 8:
        return 8 * array.itemsize
    peak = max(int(array.max()), ~int(array.min()))
    return next(bits for bits in (16, 32, 64) if peak < 1 << bits - 1)
