"""Decode with FFmpeg, through PyAV: MP3, M4A, a video's sound track, compressed SPHERE, damaged files."""

from collections.abc import Iterator
from typing import Any, BinaryIO, NoReturn

import av
import numpy as np

from soundalike.audio.decoder import DecodeError
from soundalike.audio.framing import after_id3

# Only containers that hold their own sound. Playlists (hls, dash, concat) would open other files and URLs.
_CONTAINERS = (
    "aac,ac3,aiff,amr,ape,asf,au,avi,caf,eac3,flac,flv,matroska,mov,mp3,mpeg,mpegts,"
    "nistsphere,ogg,shn,w64,wav,wv"
)
_TIMED = frozenset({"aiff", "flac", "matroska", "mov", "mp3", "wav"})  # their timestamps hold after a seek
_STAMPED = frozenset({"asf", "avi", "flv", "matroska", "mov", "mpeg", "mpegts"})  # their sound can have gaps
_JITTER = 0.1  # seconds by which timestamps may stray from the count of samples
# Seconds. A longer jump is a broken timestamp or, in a broadcast, a clock that was set anew.
_LONGEST_GAP, _LONGEST_BROADCAST_GAP = 4 * 3600, 10
# PyAV 19 dropped this argument, and no longer fails on tags that are not UTF-8.
_ANY_METADATA: dict[str, Any] = (
    {"metadata_errors": "ignore"} if int(av.__version__.split(".")[0]) < 19 else {}
)
# For a broadcast, which tells nothing of its sound until that starts: in microseconds and bytes.
_LONG_LOOK = {"analyzeduration": str(600 * 10**6), "probesize": str(200 << 20)}
_RUN_UP = 1.0  # seconds decoded before a span, for codecs that lean on earlier packets
_AMR_PAUSE = 6  # bytes. FFmpeg cannot decode such a packet, which stands for 20 ms in which nobody speaks
_BLOCK = 1 << 16  # samples


def _refuse_to_open(url: str, flags: int, options: dict[str, str]) -> NoReturn:
    raise DecodeError("it refers to other files")


def list_tracks(file: BinaryIO) -> tuple[list[str | None], int]:
    """The language tag of each audio track, and the number of the one that a player would take."""
    with _open(file, {}) as container:
        return [stream.language for stream in container.streams.audio], _default_track(container)


def _default_track(container: av.container.InputContainer) -> int:
    playable = [
        (n, stream) for n, stream in enumerate(container.streams.audio) if stream.codec_context is not None
    ]
    return min(
        playable, key=lambda pair: not pair[1].disposition & av.stream.Disposition.default, default=(0,)
    )[0]


def _open(file: BinaryIO, options: dict[str, str], format: str | None = None) -> av.container.InputContainer:
    file.seek(0)
    header = file.read(8)
    file.seek(0)
    try:
        return av.open(
            file,
            "r",
            format,
            container_options={
                "format_whitelist": format or _CONTAINERS,
                "protocol_whitelist": "none",
                **options,
            },
            io_open=_refuse_to_open,
            **_ANY_METADATA,
        )
    except (av.FFmpegError, OSError) as error:
        raise DecodeError(
            "an MP4 or M4A file that lacks its index, as when it is cut off"
            if header[4:] == b"ftyp"
            else "not audio in a known format, or too damaged to open"
        ) from error


class FfmpegDecoder:
    """Positions are on a player's clock: silence fills a late start of the sound, and gaps in it."""

    floats = False

    def __init__(
        self, file: BinaryIO, track: int | None = None, headerless: tuple[str, int] | None = None
    ) -> None:
        """``file`` should have no name, or FFmpeg guesses the format from it. ``headerless`` is a format and a rate."""
        self._container = (
            _open(file, {"sample_rate": str(headerless[1])}, headerless[0]) if headerless else _open(file, {})
        )
        if any(
            stream.codec_context and not stream.codec_context.rate for stream in self._container.streams.audio
        ):
            self.close()
            self._container = _open(file, _LONG_LOOK)
        streams = self._container.streams.audio
        number = _default_track(self._container) if track is None else track
        codec = streams[number].codec_context if number < len(streams) else None
        if not (codec and codec.rate and codec.channels):
            self.close()
            missing = f"it has no audio track {track}; it has {len(streams)}, counted from 0"
            raise DecodeError(
                missing if track and track >= len(streams) else "it has no sound track that can be decoded"
            )
        self._stream = streams[number]
        self._stream.codec_context.thread_count = 1
        self._format = self._container.format.name.partition(",")[0]
        self._tick = float(self._stream.time_base or 0)  # seconds
        self.rate: int = self._stream.codec_context.rate
        self.channels: int = self._stream.codec_context.channels
        self._start = (self._stream.start_time or 0) * self._tick  # seconds, of the first sample's timestamp
        delay = self._start - (self._container.start_time or 0) / av.time_base
        late = self._format in _STAMPED and _JITTER < delay <= _LONGEST_GAP
        self._delay = round(delay * self.rate) if late else 0
        self.damaged = False
        self.promised = self._promise(file)

    def _promise(self, file: BinaryIO) -> int | None:
        if self._format == "mp3" and not _counts_its_frames(file):
            return None  # the duration is a guess from the bit rate
        if self._format in ("flac", "mov", "mp3", "nistsphere") and self._stream.duration:
            return self._delay + round(self._stream.duration * self._tick * self.rate)
        if self._format == "matroska" and self._container.duration and len(self._container.streams) == 1:
            return round((self._container.duration / av.time_base - max(self._start, 0)) * self.rate)
        return None

    def blocks(self, first: int, last: int | None) -> Iterator[np.ndarray]:
        pending: list[np.ndarray] = []
        count = 0
        for begin, position, frame in self._timeline(self._seek(first / self.rate - _RUN_UP)):
            if position > first:
                samples = (
                    frame.to_ndarray().T if frame else np.zeros((position - begin, self.channels), np.float32)
                )
                pending.append(
                    samples[max(first - begin, 0) : None if last is None else max(last - begin, 0)]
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
            return max((end for _, end, _ in self._timeline(sought=False)), default=0)
        ends = (packet.pts + (packet.duration or 0) for packet in self._packets() if packet.pts is not None)
        length = max(self._position(max(ends, default=0)), 0)
        # A little more than was promised is the codec's padding; much more is another file, joined on.
        return self.promised if self.promised and 0 < length - self.promised < _JITTER * self.rate else length

    def close(self) -> None:
        self._container.close()

    def _position(self, timestamp: int) -> int:
        return self._delay + round((timestamp - (self._stream.start_time or 0)) * self._tick * self.rate)

    def _seek(self, seconds: float) -> bool:
        seconds -= self._delay / self.rate
        if seconds <= 0 or not self._tick or self._format not in _TIMED:
            return False
        try:
            self._container.seek(
                int(seconds / self._tick) + (self._stream.start_time or 0), stream=self._stream
            )
        except (av.FFmpegError, OverflowError):
            return False
        return True

    def _timeline(self, sought: bool) -> Iterator[tuple[int, int, av.AudioFrame | None]]:
        """Each frame with its first and end positions, and None for a stretch of silence."""
        position, shift = 0, 0
        for n, (timestamp, frame) in enumerate(self._frames()):
            if sought and n == 0:
                position = self._position(timestamp or 0)
            elif timestamp is not None and self._format in _STAMPED:
                gap = self._position(timestamp) + shift - position
                if abs(gap) > _JITTER * self.rate:
                    if self._is_silence(gap, position):
                        for begin in range(position, position + gap, _BLOCK):
                            yield begin, min(begin + _BLOCK, position + gap), None
                        position += gap
                    else:
                        shift -= gap
            yield position, position + frame.samples, frame
            position += frame.samples

    def _is_silence(self, gap: int, position: int) -> bool:
        """Whether a player would wait out this jump of the timestamps."""
        broadcast = self._format in ("mpeg", "mpegts")
        if broadcast and position:
            return 0 < gap <= _LONGEST_BROADCAST_GAP * self.rate
        duration = (self._container.duration or np.inf) / av.time_base
        return 0 < gap <= _LONGEST_GAP * self.rate and position + gap <= (duration + _JITTER) * self.rate

    def _packets(self) -> Iterator[av.Packet]:
        try:
            yield from self._container.demux(self._stream)
        except (av.FFmpegError, IndexError):  # PyAV raises the second when a stream appears midway
            self.damaged = True

    def _frames(self) -> Iterator[tuple[int | None, av.AudioFrame]]:
        """Timestamps and planar float frames, at the opening rate and layout, which a broadcast may change."""
        resampler, shape = None, None
        for packet in self._packets():
            try:
                for frame in self._stream.decode(packet):
                    if resampler is None or shape != (frame.format.name, frame.layout.name, frame.rate):
                        shape = (frame.format.name, frame.layout.name, frame.rate)
                        same = frame.layout.nb_channels == self.channels
                        layout = frame.layout if same else av.AudioLayout(f"{self.channels}c")
                        resampler = av.AudioResampler("fltp", layout, self.rate)
                    timestamp = frame.pts
                    for resampled in resampler.resample(frame):
                        yield timestamp, resampled
                        timestamp = None
            except (av.FFmpegError, ValueError):
                if self._stream.codec_context.name.startswith("amr") and packet.size <= _AMR_PAUSE:
                    yield packet.pts, self._silence(self.rate // 50)
                else:
                    self.damaged = True

    def _silence(self, samples: int) -> av.AudioFrame:
        return av.AudioFrame.from_ndarray(
            np.zeros((self.channels, samples), np.float32), "fltp", f"{self.channels}c"
        )


def _counts_its_frames(file: BinaryIO) -> bool:
    """Whether an MP3 file opens, after its ID3 tag, with a frame that gives the number of frames."""
    position = file.tell()
    file.seek(after_id3(file, 0))
    start = file.read(64)
    file.seek(position)
    return any(mark in start for mark in (b"Xing", b"Info", b"VBRI"))
