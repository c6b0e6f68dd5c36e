"""Find the audio among a file's bytes where decoders miss it: behind a tag, past a wrong size, in a chain."""

import io
import os
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, BinaryIO

_WAV = re.compile(rb"(RIFF|RIFX|RF64|BW64).{4}WAVE", re.DOTALL)
_NOT_MPEG = re.compile(rb"\0*(?=RIF[FX]|RF64|BW64|riff|fLaC|OggS|FORM|caff|\.snd|NIST_1A)")
_CHUNK_NAME = re.compile(rb"[\w ]{4}")
_METADATA = re.compile(rb"\0?(LIST|id3 |ID3|TAG|APETAGEX)")
_FIRST_OGG_PAGE = re.compile(rb"OggS\0\x02\0{8}.{4}\0{4}", re.DOTALL)
_FLAC = re.compile(rb"fLaC[\0\x80]\0\0\x22")  # with the header of its STREAMINFO block
_AIFF = re.compile(rb"FORM.{4}AIF[FC]", re.DOTALL)
_OGG_HEADER = 27  # bytes, the last of which counts the segments
_UNKNOWN_SIZE = 0xFFFFFFFF
_SCRAP = 0.1  # seconds; fewer stray bytes after a WAV's data are not worth taking for sound
_SCRAP_BYTES = 3200  # the same for AIFF, at 16 kHz and 16 bits
_MOST_CHUNKS = 1000
_READ = 1 << 16  # bytes


@dataclass(frozen=True, slots=True)
class Extent:
    """Bytes of a file that are an audio file of their own, once ``header`` is put before them."""

    begin: int
    end: int
    header: bytes = b""
    fault: str = ""  # what the user should hear of


class ExtentFile(io.RawIOBase):
    """An extent to read. Closing it leaves the whole file open."""

    def __init__(self, file: BinaryIO, extent: Extent) -> None:
        self._file, self._extent, self._position = file, extent, 0
        self.failure: Exception | None = None  # kept, since one raised within a decoder's callback is lost

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        size = len(self._extent.header) + self._extent.end - self._extent.begin
        self._position = max(offset + (0, self._position, size)[whence], 0)
        return self._position

    def readinto(self, buffer: Any) -> int:
        header = self._extent.header
        data = header[self._position : self._position + len(buffer)]
        begin = self._extent.begin + max(self._position - len(header), 0)
        try:
            data += _read(self._file, begin, min(len(buffer) - len(data), self._extent.end - begin))
        except Exception as error:
            self.failure = error
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)


def extents_of(file: BinaryIO, begin: int, end: int) -> list[Extent]:
    """In the order in which they play. An ordinary file is one extent, of all its bytes."""
    start = after_id3(file, begin)
    if start > begin and (padding := _NOT_MPEG.match(_read(file, start, _READ))):
        begin = start + padding.end()
    opening = _read(file, begin, 12)
    if opening.startswith(b"OggS"):
        return [Extent(*link) for link in pairwise([begin, *_later_ogg_links(file, begin, end), end])]
    if _FLAC.match(opening):
        return [Extent(*link) for link in pairwise([*_find(_FLAC, 8, file, begin, end), end])]
    if _AIFF.match(opening):
        return [_aiff(file, begin, end)]
    extents = []
    while _WAV.match(_read(file, begin, 12)):
        extents.append(_wav(file, begin, end))
        begin = extents[-1].end
    return extents or [Extent(begin, end)]


def after_id3(file: BinaryIO, position: int) -> int:
    """Where the ID3v2 tags at ``position`` end."""
    while len(tag := _read(file, position, 10)) == 10 and tag.startswith(b"ID3"):
        size = sum(byte << shift for byte, shift in zip(tag[6:], (21, 14, 7, 0), strict=True))
        position += 10 + size + (10 if tag[5] & 0x10 else 0)
    return position


def _read(file: BinaryIO, position: int, count: int) -> bytes:
    data = b""
    if count > 0:
        file.seek(position)
    while len(data) < count and (more := file.read(count - len(data))):
        data += more
    return data


def _find(pattern: re.Pattern[bytes], length: int, file: BinaryIO, begin: int, end: int) -> Iterator[int]:
    """The positions of a pattern of ``length`` bytes."""
    for offset in range(begin, end, 16 * _READ):
        for match in pattern.finditer(_read(file, offset, 16 * _READ + length - 1)):
            yield offset + match.start()


def _later_ogg_links(file: BinaryIO, begin: int, end: int) -> Iterator[int]:
    """Streams that play together have their first pages in a row. Any other first page starts a new link."""
    expected = begin
    for position in _find(_FIRST_OGG_PAGE, 22, file, begin, end):
        if position != expected:
            yield position
        table = _read(file, position + _OGG_HEADER - 1, 256) or b"\0"
        expected = position + _OGG_HEADER + table[0] + sum(table[1 : 1 + table[0]])


def _aiff(file: BinaryIO, begin: int, end: int) -> Extent:
    """The AIFF file at ``begin``, with new sizes if its sound goes on past the one that it gives."""
    sounds = ((body, size) for name, body, size in _chunks(file, begin + 12, ">") if name == b"SSND")
    body, size = next(sounds, (end, 0))
    after = body + size + size % 2
    if (
        end - after < _SCRAP_BYTES
        or end - begin > _UNKNOWN_SIZE
        or any(_after_chunks(file, at, end, ">") > at for at in (after, body + size))
        or _holds_no_sound(file, after, end)
    ):
        return Extent(begin, end)
    chunks = _read(file, begin + 8, body - begin - 12)
    header = b"FORM" + struct.pack(">I", end - begin - 8) + chunks + struct.pack(">I", end - body)
    fault = "the header understates the length, and the file holds more; using all of it"
    return Extent(body, end, header, fault if size > 8 else "")


def _wav(file: BinaryIO, begin: int, end: int) -> Extent:
    """The WAV file at ``begin``, with a new header if its sound goes on past the size that it gives."""
    kind = _read(file, begin, 4)
    order = ">" if kind == b"RIFX" else "<"
    form, long_size = b"", None
    for name, body, size in _chunks(file, begin + 12, order):
        if name == b"fmt ":
            form = _read(file, body, min(size, _READ))
        elif name == b"ds64":
            long_size = int.from_bytes(_read(file, body + 8, 8), "little")
        elif name == b"data" and len(form) >= 16:
            break
    else:
        return Extent(begin, end)
    size = long_size if long_size is not None and kind in (b"RF64", b"BW64") else size
    (per_second,) = struct.unpack_from(order + "I", form, 8)
    if body + size >= end:
        return Extent(begin, end)
    for after in (body + size + size % 2, body + size):  # not every program pads a chunk to an even size
        if (last := _after_chunks(file, after, end, order)) < end and _WAV.match(_read(file, last, 12)):
            return Extent(begin, last)
        if last > after:
            return Extent(begin, end)
    if size and (end - after < _SCRAP * per_second or _holds_no_sound(file, after, end)):
        return Extent(begin, end)
    end = _before_metadata(file, after, end, order)
    fault = f"the header gives {size / max(per_second, 1):.2f} s, but the file holds more; using all of it"
    return Extent(
        body, end, _wav_header(form, end - body, order), "" if size in (0, _UNKNOWN_SIZE) else fault
    )


def _chunks(file: BinaryIO, position: int, order: str) -> Iterator[tuple[bytes, int, int]]:
    """Each chunk's name, and its body's position and size."""
    for _ in range(_MOST_CHUNKS):
        if len(header := _read(file, position, 8)) < 8:
            return
        name, size = struct.unpack(order + "4sI", header)
        yield name, position + 8, size
        position += 8 + size + size % 2


def _after_chunks(file: BinaryIO, position: int, end: int, order: str) -> int:
    """Where the well-formed chunks at ``position`` end, or another WAV file begins."""
    for name, body, size in _chunks(file, position, order):
        if not _CHUNK_NAME.match(name) or body + size > end or _WAV.match(_read(file, position, 12)):
            break
        position = body + size + size % 2
    return position


def _holds_no_sound(file: BinaryIO, begin: int, end: int) -> bool:
    """Whether these bytes are a tag, or space that a recorder set aside and never filled."""
    blocks = (_read(file, position, _READ) for position in range(begin, end, _READ))
    return bool(_METADATA.match(_read(file, begin, 9))) or not any(block.strip(b"\0") for block in blocks)


def _before_metadata(file: BinaryIO, begin: int, end: int, order: str) -> int:
    begin = max(begin, end - _READ)
    starts = (begin + name.start() for name in re.finditer(rb"LIST|id3 |cue ", _read(file, begin, _READ)))
    return next((start for start in starts if _after_chunks(file, start, end, order) >= end), end)


def _wav_header(form: bytes, size: int, order: str) -> bytes:
    chunks = struct.pack(order + "4sI", b"fmt ", len(form)) + form + b"\0" * (len(form) % 2) + b"data"
    total = len(chunks) + 8 + size
    if total < _UNKNOWN_SIZE:
        opening = struct.pack(order + "4sI4s", b"RIFX" if order == ">" else b"RIFF", total, b"WAVE")
        return opening + chunks + struct.pack(order + "I", size)
    opening = struct.pack("<4si8sIQQQI", b"RF64", -1, b"WAVEds64", 28, total + 36, size, 0, 0)
    return opening + chunks + struct.pack("<i", -1)
