"""Read an utterance's audio as mono at 16 kHz, whatever its format, rate and channels."""

import hashlib
import math
import os
import re
import stat
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from soundalike.audio.decoder import AudioDecoder, DecodeError
from soundalike.audio.suffixes import AUDIO_SUFFIXES
from soundalike.corpus.utterance import Utterance
from soundalike.errors import InputError
from soundalike.files.locations import absolute, filesystem, is_url, naming_failures, open_binary

__all__ = ["AUDIO_SUFFIXES", "RATE", "AudioInfo", "probe_audio", "read_audio", "stream_audio"]

RATE = 16000
LONGEST_AUDIO = 48 * 3600  # seconds in one file
LOWEST_RATE, HIGHEST_RATE = 4000, 768_000

_SLACK = 0.15  # seconds by which rounded times and codec padding can miss a file's end
# libsndfile guesses the length of an MP3 file that does not give it and stops there, so FFmpeg reads those.
_MPEG = re.compile(rb"ID3|\xff[\xe0-\xff]")


@dataclass(frozen=True, slots=True)
class AudioInfo:
    duration: float  # seconds, of the utterance's span
    rate: int  # of the file
    channels: int
    checksum: str  # SHA-256 of the whole file's bytes, in hex


def read_audio(utterance: Utterance, warn: Callable[[str], None]) -> np.ndarray:
    """The utterance's span and channel as float32 samples in -1..1 at `RATE`.

    A file that is cut off gives what it holds, and a warning. Raises `InputError` if that is nothing.
    """
    return np.concatenate(list(stream_audio(utterance, warn)))


def stream_audio(utterance: Utterance, warn: Callable[[str], None]) -> Iterator[np.ndarray]:
    """The samples of `read_audio` in blocks of some seconds, in memory that does not grow with the file."""
    resampler = None
    total = 0
    for rate, block in _decode(utterance, warn):
        if not np.isfinite(block).all():
            raise InputError(f"{utterance.audio}: holds samples that are not numbers (NaN or infinity)")
        samples = _mono(block, utterance.channel)
        if rate != RATE:
            import soxr

            resampler = resampler or soxr.ResampleStream(rate, RATE, 1, dtype="float32")
            samples = resampler.resample_chunk(samples)
        if len(samples):
            total += len(samples)
            yield np.clip(samples, -1.0, 1.0)
    if resampler and len(samples := resampler.resample_chunk(np.empty(0, np.float32), last=True)):
        yield np.clip(samples, -1.0, 1.0)
    elif not total:
        raise InputError(f"{utterance.audio}: holds no audio")


def probe_audio(utterance: Utterance) -> AudioInfo:
    """Describe an utterance's audio, without decoding it where the format allows.

    A file is measured and hashed once, however many spans of it are asked for.
    """
    whole = _probe_file(utterance.audio, *_version(utterance.audio))
    _check_channel(utterance, whole.channels)
    first, last = _span(utterance, whole.rate)
    length = round(whole.duration * whole.rate)
    if first >= length:
        raise _past_the_end(utterance)
    return replace(whole, duration=(min(length, last or length) - first) / whole.rate)


@lru_cache(maxsize=4096)
def _probe_file(location: str, size: int, modified: object) -> AudioInfo:
    def measure(decoder: AudioDecoder) -> tuple[int, int, int]:
        return decoder.measure(), decoder.rate, decoder.channels

    try:
        with _open(location, fallback=False) as decoder:
            length, rate, channels = measure(decoder)
    except DecodeError:
        with _open(location, fallback=True) as decoder:
            length, rate, channels = measure(decoder)
    if not length:
        raise InputError(f"{location}: holds no audio")
    _check_length(location, length / rate)
    digest = hashlib.sha256()
    with open_binary(location) as file, naming_failures(location):
        while chunk := file.read(1 << 20):
            digest.update(chunk)
    return AudioInfo(length / rate, rate, channels, digest.hexdigest())


def _decode(utterance: Utterance, warn: Callable[[str], None]) -> Iterator[tuple[int, np.ndarray]]:
    """The span as (rate, ``[samples, channels]``). Where libsndfile gives up, FFmpeg takes over."""
    location = utterance.audio
    _version(location)
    done, rate, damaged = 0, 0, False
    for fallback in (False, True):
        try:
            with _open(location, fallback=fallback) as decoder:
                if done and decoder.rate != rate:
                    break
                rate = decoder.rate
                _check_channel(utterance, decoder.channels)
                first, last = _span(utterance, rate)
                for block in decoder.blocks(first + done, last):
                    done += len(block)
                    _check_length(location, done / rate)
                    yield rate, block
                short = (decoder.promised or 0) - (first + done) > _SLACK * rate
                damaged = decoder.damaged or short
                break
        except DecodeError:
            damaged = True
    if not done:
        raise _past_the_end(utterance) if first else InputError(f"{location}: holds no audio")
    reached = (first + done) / rate
    if damaged and (last is None or first + done < last):
        warn(f"{location}: the file is cut off or damaged; using what it holds, up to {reached:.2f} s")
    elif last is not None and last / rate - reached > _SLACK:
        warn(f"{location}: {utterance.id} ends at {last / rate:.2f} s, but the audio ends at {reached:.2f} s")


@contextmanager
def _open(location: str, *, fallback: bool) -> Iterator[AudioDecoder]:
    """Open with libsndfile, which may raise `DecodeError`, or with FFmpeg, whose failure is final."""
    decoder: AudioDecoder
    with open_binary(location) as file, naming_failures(location):
        if fallback:
            from soundalike.audio.ffmpeg import FfmpegDecoder

            try:
                decoder = FfmpegDecoder(file)
            except DecodeError as error:
                raise InputError(f"{location}: cannot be read as audio: {error}") from error
        else:
            from soundalike.audio.libsndfile import LibsndfileDecoder

            if _MPEG.match(file.read(3)):
                raise DecodeError("MPEG audio")
            file.seek(0)
            decoder = LibsndfileDecoder(file, None if is_url(location) else absolute(location))
        with closing(decoder):
            if not LOWEST_RATE <= decoder.rate <= HIGHEST_RATE:
                raise InputError(
                    f"{location}: sample rate {decoder.rate} Hz is outside {LOWEST_RATE} to {HIGHEST_RATE}"
                )
            _check_length(location, (decoder.promised or 0) / decoder.rate)
            yield decoder


def _version(location: str) -> tuple[int, object]:
    """A file's size, and a value that changes when it is written. Refuses what cannot hold audio."""
    with naming_failures(location):
        if is_url(location):
            system, path = filesystem(location)
            about = system.info(path)
            size, regular = about["size"], about["type"] == "file"
            keys = ("ETag", "etag", "mtime", "LastModified", "updated", "created")
            modified: object = tuple(str(about.get(key)) for key in keys)
        else:
            status = os.stat(absolute(location))
            size, regular = status.st_size, stat.S_ISREG(status.st_mode)
            modified = (status.st_mtime_ns, status.st_ctime_ns, status.st_ino)
    if not regular:
        raise InputError(f"{location}: is a folder, pipe or device, not an audio file")
    if size == 0:
        raise InputError(f"{location}: the file is empty")
    return size, modified


def _span(utterance: Utterance, rate: int) -> tuple[int, int | None]:
    """The one place where a span's seconds become samples."""
    start, end = utterance.start or 0.0, utterance.end
    if end == math.inf:
        end = None
    if 0 <= start <= LONGEST_AUDIO and (end is None or start < end):
        first, last = round(start * rate), None if end is None else round(min(end, LONGEST_AUDIO) * rate)
        if last is None or first < last:
            return first, last
    raise InputError(f"{utterance.audio}: {utterance.id} has an impossible span, from {start} to {end} s")


def _mono(block: np.ndarray, channel: int | None) -> np.ndarray:
    channels = block.shape[1]
    if channel is not None or channels == 1:
        return np.ascontiguousarray(block[:, channel or 0])
    return sum((block[:, index] for index in range(1, channels)), block[:, 0]) / np.float32(channels)


def _check_channel(utterance: Utterance, channels: int) -> None:
    if utterance.channel is not None and not 0 <= utterance.channel < channels:
        raise InputError(
            f"{utterance.audio}: has no channel {utterance.channel}; it has {channels}, counted from 0"
        )


def _check_length(location: str, seconds: float) -> None:
    if seconds > LONGEST_AUDIO:
        raise InputError(
            f"{location}: longer than the limit of {LONGEST_AUDIO // 3600} hours; split the file"
        )


def _past_the_end(utterance: Utterance) -> InputError:
    return InputError(
        f"{utterance.audio}: {utterance.id} starts at {utterance.start or 0:.2f} s, after the audio has ended"
    )
