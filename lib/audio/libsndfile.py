"""Decode with libsndfile: WAV, FLAC, Ogg, Opus, AIFF, plain SPHERE and other sound files."""

import os
import re
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np
import soundfile

from soundalike.audio.decoder import DecodeError

_BLOCK = 1 << 17  # samples, over all channels
_UNKNOWN_LENGTH = 1 << 62
# What programs that write to a pipe put in the header, less any header and rounding to whole blocks.
_UNKNOWN_SIZES, _UNKNOWN_SLACK = (0x7F000000, 0x7FFF0000, 0x7FFFF000, 0x80000000, 0xFFFFFFFF), 1024
_LONGEST_OGG_PAGE = 65_307  # bytes


class _Forward(soundfile.SoundFile):
    def seekable(self) -> bool:
        """Keep soundfile from seeking after each read, which restarts a compressed format's decoder."""
        return False


class LibsndfileDecoder:
    def __init__(self, file: BinaryIO, path: str | None) -> None:
        """``path`` names the same file if it is local, so that the library reads it without callbacks."""
        header = file.read(1024)
        unfinished = header.startswith(b"OggS") and not _ends_its_ogg_stream(file)
        file.seek(0)
        try:
            # By descriptor, because given a name the library guesses headerless formats from it.
            self._sound = _Forward(os.open(path, os.O_RDONLY | getattr(os, "O_BINARY", 0)) if path else file)
        except soundfile.LibsndfileError as error:
            raise DecodeError(error.error_string) from error
        self.rate: int = self._sound.samplerate
        self.channels: int = self._sound.channels
        self.promised: int | None = self._sound.frames
        self.floats = self._sound.subtype in ("FLOAT", "DOUBLE")
        self.damaged = unfinished
        if not 0 < self._sound.frames < _UNKNOWN_LENGTH:
            self.close()
            raise DecodeError("the header gives no length")
        if self._sound.format == "NIST" and (count := re.search(rb"sample_count -i (\d{1,15})", header)):
            # Some old two-channel files count the samples of both.
            self.damaged = self._sound.frames < int(count[1]) != self._sound.frames * self.channels
        elif sizes := re.search(r"(?:data|SSND|Size) *: (\d+) \(should be (\d+)\)", self._sound.extra_info):
            unknown = any(abs(int(sizes[1]) - size) <= _UNKNOWN_SLACK for size in _UNKNOWN_SIZES)
            self.damaged = int(sizes[2]) < int(sizes[1]) and not unknown

    def blocks(self, first: int, last: int | None) -> Iterator[np.ndarray]:
        last = self._sound.frames if last is None else min(last, self._sound.frames)
        return self._read(first, last)

    def measure(self) -> int:
        length: int = self._sound.frames
        # FLAC alone repeats its header's length without looking at the file.
        if self._sound.format == "FLAC" and not list(self._read(length - 1, length)):
            raise DecodeError("the file ends early")
        return length

    def close(self) -> None:
        self._sound.close()

    def _read(self, first: int, last: int) -> Iterator[np.ndarray]:
        if first >= last:
            return
        try:
            if first or self.floats:
                self._sound.seek(first)
            while first < last:
                count = min(last - first, max(_BLOCK // self.channels, 1))
                block = self._sound.read(count, dtype="float32", always_2d=True)
                if not len(block):
                    return
                first += len(block)
                yield block
        except soundfile.LibsndfileError as error:
            raise DecodeError(error.error_string) from error


def _ends_its_ogg_stream(file: BinaryIO) -> bool:
    """Whether the file has a whole last page with the end-of-stream flag. Ogg has no length to compare."""
    file.seek(max(file.seek(0, os.SEEK_END) - _LONGEST_OGG_PAGE, 0))
    tail = file.read()
    for page in re.finditer(rb"OggS\x00[\x04-\x07].{20}(.)", tail, re.DOTALL):
        body = page.end() + page[1][0]
        if body + sum(tail[page.end() : body]) <= len(tail):
            return True
    return False
