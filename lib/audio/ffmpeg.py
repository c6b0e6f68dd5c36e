"""Decode with FFmpeg, through PyAV: MP3, M4A, a video's sound track, compressed SPHERE, damaged files."""

import os
from collections.abc import Iterator
from typing import BinaryIO, NoReturn

import av
import numpy as np

from soundalike.audio.decoder import DecodeError

# Only containers that hold their own sound. Playlists (hls, dash, concat) would open other files and URLs.
_CONTAINERS = (
    "aac,ac3,aiff,amr,ape,asf,au,avi,caf,eac3,flac,flv,matroska,mov,mp3,mpeg,mpegts,"
    "nistsphere,ogg,shn,w64,wav,wv"
)
_TIMED = frozenset({"aiff", "flac", "matroska", "mov", "mp3", "wav"})  # their timestamps hold after a seek
_RUN_UP = 1.0  # seconds decoded before a span, for codecs that lean on earlier packets
_BLOCK = 1 << 16  # samples


class _Source:
    """A file as FFmpeg should see it: with no name to guess from, and no exception from a wild seek."""

    def __init__(self, file: BinaryIO) -> None:
        self.read, self.tell = file.read, file.tell
        self._file = file

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        try:
            return self._file.seek(offset, whence)
        except (OSError, ValueError):
            return -1


def _refuse_to_open(url: str, flags: int, options: dict[str, str]) -> NoReturn:
    raise DecodeError("it refers to other files")


class FfmpegDecoder:
    def __init__(self, file: BinaryIO) -> None:
        header = file.read(4096)
        file.seek(0)
        try:
            self._container = av.open(
                _Source(file),
                "r",
                container_options={"format_whitelist": _CONTAINERS, "protocol_whitelist": "none"},
                io_open=_refuse_to_open,
                metadata_errors="ignore",
            )
        except (av.FFmpegError, OSError) as error:
            unfinished = header[4:8] == b"ftyp"
            raise DecodeError(
                "an MP4 or M4A file that lacks its index, as when it is cut off"
                if unfinished
                else "not audio in a known format, or too damaged to open"
            ) from error
        streams = [stream for stream in self._container.streams.audio if stream.codec_context is not None]
        if not streams or not streams[0].rate or not streams[0].channels:
            self.close()
            raise DecodeError("it has no sound track that can be decoded")
        self._stream = streams[0]
        self._stream.codec_context.thread_count = 1
        self._format = self._container.format.name.partition(",")[0]
        self._tick = float(self._stream.time_base or 0)  # seconds
        self.rate: int = self._stream.rate
        self.channels: int = self._stream.channels
        self.damaged = False
        self.promised = self._promise(file)

    def _promise(self, file: BinaryIO) -> int | None:
        if self._format == "mp3" and not _counts_its_frames(file):
            return None  # the duration is a guess from the bit rate
        if self._format in ("flac", "mov", "mp3", "nistsphere") and self._stream.duration:
            return round(self._stream.duration * self._tick * self.rate)
        if self._format == "matroska" and self._container.duration and len(self._container.streams) == 1:
            return round(self._container.duration / av.time_base * self.rate)
        return None

    def blocks(self, first: int, last: int | None) -> Iterator[np.ndarray]:
        position = None if self._seek(first / self.rate - _RUN_UP) else 0
        pending: list[np.ndarray] = []
        count = 0
        for frame in self._frames():
            if position is None:
                position = self._position(frame.pts or 0)
            begin, position = position, position + frame.samples
            if position > first:
                pending.append(
                    frame.to_ndarray().T[max(first - begin, 0) : None if last is None else last - begin]
                )
                count += len(pending[-1])
            if last is not None and position >= last:
                break
            if count >= _BLOCK:
                yield np.concatenate(pending)
                pending, count = [], 0
        if pending:
            yield np.concatenate(pending)

    def measure(self) -> int:
        if self._format not in ("mov", "mp3"):
            return sum(frame.samples for frame in self._frames())
        ends = (packet.pts + (packet.duration or 0) for packet in self._packets() if packet.pts is not None)
        length = max(self._position(max(ends, default=0)), 0)
        return min(length, self.promised or length)

    def close(self) -> None:
        self._container.close()

    def _position(self, timestamp: int) -> int:
        return round((timestamp - (self._stream.start_time or 0)) * self._tick * self.rate)

    def _seek(self, seconds: float) -> bool:
        if seconds <= 0 or not self._tick or self._format not in _TIMED:
            return False
        try:
            self._container.seek(
                int(seconds / self._tick) + (self._stream.start_time or 0), stream=self._stream
            )
        except (av.FFmpegError, OverflowError):
            return False
        return True

    def _packets(self) -> Iterator[av.Packet]:
        try:
            yield from self._container.demux(self._stream)
        except (av.FFmpegError, IndexError):  # PyAV raises the second when a stream appears midway
            self.damaged = True

    def _frames(self) -> Iterator[av.AudioFrame]:
        """Planar float frames at the opening rate and layout, which a broadcast or joined file may change."""
        resampler, shape = None, None
        for packet in self._packets():
            try:
                for frame in self._stream.decode(packet):
                    if resampler is None or shape != (frame.format.name, frame.layout.name, frame.rate):
                        shape = (frame.format.name, frame.layout.name, frame.rate)
                        same = frame.layout.nb_channels == self.channels
                        layout = frame.layout if same else av.AudioLayout(f"{self.channels}c")
                        resampler = av.AudioResampler("fltp", layout, self.rate)
                    yield from resampler.resample(frame)
            except (av.FFmpegError, ValueError):
                self.damaged = True


def _counts_its_frames(file: BinaryIO) -> bool:
    """Whether an MP3 file opens, after its ID3 tag, with a frame that gives the number of frames."""
    position = file.tell()
    file.seek(0)
    tag = file.read(10)
    size = sum(byte << shift for byte, shift in zip(tag[6:], (21, 14, 7, 0), strict=False))
    file.seek(10 + size if tag.startswith(b"ID3") else 0)
    start = file.read(64)
    file.seek(position)
    return any(mark in start for mark in (b"Xing", b"Info", b"VBRI"))
