"""Read an utterance's audio as mono at 16 kHz, whatever its format, rate and channels."""

import hashlib
import math
import os
import re
import stat
from bisect import bisect
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import chain
from typing import BinaryIO, NamedTuple, Protocol, cast

import numpy as np

from soundalike.audio.convert import RATE, converted, in_range
from soundalike.audio.decoder import AudioDecoder, DecodeError
from soundalike.audio.framing import Extent, ExtentFile, extents_of
from soundalike.audio.suffixes import AUDIO_SUFFIXES, HEADERLESS
from soundalike.errors import InputError
from soundalike.files.locations import absolute, filesystem, is_url, naming_failures, open_binary, suffix_of

__all__ = ["AUDIO_SUFFIXES", "RATE", "AudioInfo", "probe_audio", "read_audio", "stream_audio"]

LONGEST_AUDIO = 48 * 3600  # seconds in one file
LOWEST_RATE, HIGHEST_RATE = 4000, 768_000

_SLACK = 0.15  # seconds by which rounded times and codec padding can miss a file's end
_SEAM = 1e-3  # seconds; a span that takes in less of a link leaves it out
# libsndfile guesses the length of an MP3 file that does not give it and stops there, so FFmpeg reads those.
_MPEG = re.compile(rb"ID3|\xff[\xe0-\xff]")
_HEADER = re.compile(rb"RIF[FX]|\.snd|FORM|OggS")  # of a file whose suffix says that it has none


class AudioSpan(Protocol):
    """What to read. A corpus's utterance is one, and so is a `Span`."""

    @property
    def audio(self) -> str: ...
    @property
    def start(self) -> float | None: ...
    @property
    def end(self) -> float | None: ...
    @property
    def channel(self) -> int | None: ...
    @property
    def track(self) -> int | None: ...
    @property
    def id(self) -> str: ...


class Span(NamedTuple):
    audio: str  # path or URL
    start: float | None = None  # seconds from the start of the file
    end: float | None = None
    channel: int | None = None  # counted from 0; None mixes all channels
    id: str = "the span"  # in messages
    track: int | None = None  # counted from 0; None is the file's default


@dataclass(frozen=True, slots=True)
class AudioInfo:
    duration: float  # seconds, of the utterance's span
    rate: int  # of the file
    channels: int
    checksum: str  # SHA-256 of the whole file's bytes, in hex


class _Source(NamedTuple):
    """An open file."""

    file: BinaryIO
    name: str
    path: str | None = None  # if it is local
    track: int | None = None


class _Link(NamedTuple):
    """One of the recordings that were joined into a file. Most files are one link."""

    extent: Extent
    start: float = 0.0  # seconds
    last: bool = True


def read_audio(utterance: AudioSpan, warn: Callable[[str], None]) -> np.ndarray:
    """The utterance's span and channel as float32 samples in -1..1 at `RATE`.

    A file that is cut off gives what it holds, and a warning. Raises `InputError` if that is nothing.
    """
    return np.concatenate(list(stream_audio(utterance, warn)))


def stream_audio(utterance: AudioSpan, warn: Callable[[str], None]) -> Iterator[np.ndarray]:
    """The samples of `read_audio` in blocks of some seconds, in memory that does not grow with the file."""
    known = _known_links(utterance.audio, *_version(utterance.audio))
    with _opened(utterance.audio, utterance.track) as source:
        known[:] = links = known[:] or _links(source)
        yield from _stream(source, links, utterance, warn)


def stream_file(file: BinaryIO, name: str, warn: Callable[[str], None]) -> Iterator[np.ndarray]:
    """As `stream_audio`, for the rest of an open file that can seek. It is left open."""
    with naming_failures(name):
        source = _Source(file, name)
        yield from _stream(source, _links(source), Span(name), warn)


def probe_audio(utterance: AudioSpan) -> AudioInfo:
    """Describe an utterance's audio, without decoding it where the format allows.

    A file is measured and hashed once, however many spans of it are asked for.
    """
    whole = _probe_file(utterance.audio, utterance.track, *_version(utterance.audio))
    _check_channel(utterance, whole.channels)
    first, last = _span(utterance, whole.rate)
    length = round(whole.duration * whole.rate)
    if first >= length:
        raise _past_the_end(utterance)
    return replace(whole, duration=(min(length, last or length) - first) / whole.rate)


@lru_cache(maxsize=4096)
def _probe_file(location: str, track: int | None, size: int, modified: object) -> AudioInfo:
    with _opened(location, track) as source:
        _known_links(location, size, modified)[:] = links = _links(source)
        seconds, rate, channels = _measure(source, links[-1].extent)
        check_length(location, links[-1].start + seconds)
        digest = hashlib.sha256()
        source.file.seek(0)
        while chunk := source.file.read(1 << 20):
            digest.update(chunk)
    return AudioInfo(links[-1].start + seconds, rate, channels, digest.hexdigest())


@lru_cache(maxsize=4096)
def _known_links(location: str, size: int, modified: object) -> list[_Link]:
    """Filled by the first to open this version of the file, since finding links can mean reading it all."""
    return []


def _links(source: _Source) -> list[_Link]:
    begin = source.file.tell()
    source.file.seek(0, os.SEEK_END)
    extents = extents_of(source.file, begin, source.file.tell())
    links, start, lost = [], 0.0, ""
    for extent in extents if len(extents) > 1 else ():
        try:
            seconds, _, _ = _measure(source, extent)
        except InputError:
            lost = "one of the recordings that are joined in it cannot be read; using the others"
            continue
        links.append(_Link(extent, start, last=False))
        start += seconds
    check_length(source.name, start)
    if not links:
        return [_Link(extents[0])]
    final = links.pop()
    return [*links, _Link(replace(final.extent, fault=lost or final.extent.fault), final.start)]


def _measure(source: _Source, extent: Extent) -> tuple[float, int, int]:
    """Seconds, rate and channels."""
    try:
        with _decoder(source, extent, fallback=False) as decoder:
            length = decoder.measure()
    except DecodeError:
        with _decoder(source, extent, fallback=True) as decoder:
            length = decoder.measure()
    if not length:
        raise InputError(f"{source.name}: holds no audio")
    return length / decoder.rate, decoder.rate, decoder.channels


def _stream(
    source: _Source, links: list[_Link], utterance: AudioSpan, warn: Callable[[str], None]
) -> Iterator[np.ndarray]:
    """Each link is converted alone, as it may have a rate and channels of its own."""
    starts = [link.start for link in links]
    first = max(bisect(starts, (utterance.start or 0) + _SEAM) - 1, 0)
    end = len(links) if utterance.end is None else max(bisect(starts, utterance.end - _SEAM), first + 1)
    for link in links[first:end]:
        decoded = _decode(source, link, utterance, warn)
        rate, opening = next(decoded)
        yield from converted(
            chain([opening], (block for _, block in decoded)), rate, utterance.channel, source.name
        )


def _decode(
    source: _Source, link: _Link, utterance: AudioSpan, warn: Callable[[str], None]
) -> Iterator[tuple[int, np.ndarray]]:
    """The link's share of the span as (rate, ``[samples, channels]``). If libsndfile gives up, FFmpeg goes on."""
    name = source.name
    done, rate, damaged = 0, 0, False
    for fallback in (False, True):
        try:
            with _decoder(source, link.extent, fallback=fallback) as decoder:
                if done and decoder.rate != rate:
                    break
                rate = decoder.rate
                _check_channel(utterance, decoder.channels)
                first, last = _span(utterance, rate)
                origin = round(link.start * rate)
                first, last = max(first - origin, 0), None if last is None else last - origin
                read = partial(decoder.blocks, first + done, last)
                for block in in_range(read, name, warn) if decoder.floats else read():
                    done += len(block)
                    check_length(name, done / rate)
                    yield rate, block
                short = (decoder.promised or 0) - (first + done) > _SLACK * rate
                damaged = decoder.damaged or short
                break
        except DecodeError:
            damaged = True
    if not done:
        raise _past_the_end(utterance) if utterance.start else InputError(f"{name}: holds no audio")
    reached = link.start + (first + done) / rate
    if last is not None and first + done >= last:
        return
    if link.extent.fault:
        warn(f"{name}: {link.extent.fault}")
    elif damaged:
        warn(f"{name}: the file is cut off or damaged; using what it holds, up to {reached:.2f} s")
    elif link.last and last is not None and (end := link.start + last / rate) - reached > _SLACK:
        warn(f"{name}: {utterance.id} ends at {end:.2f} s, but the audio ends at {reached:.2f} s")


@contextmanager
def _opened(location: str, track: int | None) -> Iterator[_Source]:
    with open_binary(location) as file, naming_failures(location):
        yield _Source(file, location, None if is_url(location) else absolute(location), track)


@contextmanager
def _decoder(source: _Source, extent: Extent, *, fallback: bool) -> Iterator[AudioDecoder]:
    """Open with libsndfile, which may raise `DecodeError`, or with FFmpeg, whose failure is final."""
    decoder: AudioDecoder
    view = ExtentFile(source.file, extent)
    file = cast(BinaryIO, view)
    headerless = None if _HEADER.match(file.read(4)) else HEADERLESS.get(suffix_of(source.name))
    file.seek(0)
    try:
        if fallback:
            from soundalike.audio.ffmpeg import FfmpegDecoder

            try:
                decoder = FfmpegDecoder(file, source.track, headerless)
            except DecodeError as error:
                raise InputError(f"{source.name}: cannot be read as audio: {error}") from error
        else:
            from soundalike.audio.libsndfile import LibsndfileDecoder

            if headerless or source.track or _MPEG.match(file.read(3)):
                raise DecodeError("it is for FFmpeg")
            file.seek(0)
            whole = source.path and extent == Extent(0, os.fstat(source.file.fileno()).st_size)
            decoder = LibsndfileDecoder(file, source.path if whole else None)
        with closing(decoder):
            check_rate(source.name, decoder.rate)
            check_length(source.name, (decoder.promised or 0) / decoder.rate)
            yield decoder
    finally:
        if view.failure:
            raise InputError(f"{source.name}: cannot read it: {view.failure}") from view.failure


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


def _span(utterance: AudioSpan, rate: int) -> tuple[int, int | None]:
    """The one place where a span's seconds become samples."""
    start, end = utterance.start or 0.0, utterance.end
    if end == math.inf:
        end = None
    if 0 <= start <= LONGEST_AUDIO and (end is None or start < end):
        first, last = round(start * rate), None if end is None else round(min(end, LONGEST_AUDIO) * rate)
        if last is None or first < last:
            return first, last
    raise InputError(f"{utterance.audio}: {utterance.id} has an impossible span, from {start} to {end} s")


def _check_channel(utterance: AudioSpan, channels: int) -> None:
    if utterance.channel is not None and not 0 <= utterance.channel < channels:
        raise InputError(
            f"{utterance.audio}: has no channel {utterance.channel}; it has {channels}, counted from 0"
        )


def check_rate(name: str, rate: int) -> None:
    if not LOWEST_RATE <= rate <= HIGHEST_RATE:
        raise InputError(f"{name}: sample rate {rate} Hz is outside {LOWEST_RATE} to {HIGHEST_RATE}")


def check_length(location: str, seconds: float) -> None:
    if seconds > LONGEST_AUDIO:
        raise InputError(
            f"{location}: longer than the limit of {LONGEST_AUDIO // 3600} hours; split the file"
        )


def _past_the_end(utterance: AudioSpan) -> InputError:
    return InputError(
        f"{utterance.audio}: {utterance.id} starts at {utterance.start or 0:.2f} s, after the audio has ended"
    )
