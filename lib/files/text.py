"""The one place that turns users' files into text, whatever their compression, encoding and newlines."""

import codecs
import io
import os
import re
import zlib
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice
from typing import cast

from soundalike.errors import InputError
from soundalike.files.locations import naming_failures, open_binary

LONGEST_LINE = 16_000_000  # characters
LONGEST_TEXT = 256_000_000  # characters, of a file that is read whole
ENCODING_VARIABLE = "SOUNDALIKE_ENCODING"  # of the files that are not Unicode
COMPRESSION_SUFFIXES = (".gz", ".xz", ".bz2")

_CHUNK = 1 << 20  # bytes
_LOOK_AHEAD = 16  # chunks that may be read to settle a code page
# The best reading needs so many times the confidence of any other, and so much more.
_LEAD, _MARGIN = (1.08, 0.008)
# Those that people still save in. Rarer ones would win on short English texts.
_CODE_PAGES = (
    *(f"cp{number}" for number in (850, 866, 874, 932, 949, *range(1250, 1258))),
    *(f"iso8859-{number}" for number in (2, 5, 7, 13, 15)),
    *("big5", "euc-jp", "gb18030", "koi8-r", "koi8-u", "mac-roman"),
)
_CAPITAL = re.compile("[a-z][À-ÖØ-Þ]")
_FIX = "save the file as UTF-8"
_MARKS = (
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF32_LE, "utf-32-le"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)


def read_lines(location: str) -> Iterator[str]:
    """Stream the lines of a text file, without their newlines. Empty lines are kept."""
    number, rest = 1, ""
    for text in _read_pieces(location):
        *lines, last = text.split("\n")
        # A piece is shorter than the limit, so only a line that spans pieces can pass it.
        if len(rest) + len(lines[0] if lines else last) > LONGEST_LINE:
            raise InputError(
                f"{location}, line {number}: longer than the limit of {LONGEST_LINE:,} characters"
            )
        if lines:
            lines[0], rest = rest + lines[0], ""
            yield from lines
            number += len(lines)
        rest += last
    if rest:
        yield rest


def read_text(location: str) -> str:
    r"""The whole of a text file, with every newline as ``\n``."""
    pieces, length = [], 0
    for text in _read_pieces(location):
        length += len(text)
        if length > LONGEST_TEXT:
            raise InputError(f"{location}: longer than the limit of {LONGEST_TEXT:,} characters")
        pieces.append(text)
    return "".join(pieces)


def _read_pieces(location: str) -> Iterator[str]:
    chunks = _read_chunks(location)
    first = next(chunks, b"")
    encoding = _declared_encoding(first)
    may_be_code_page = encoding is None
    decoder = codecs.getincrementaldecoder(encoding or "utf-8")()
    newlines = io.IncrementalNewlineDecoder(None, translate=True)
    line = 1
    chunks = chain([first], chunks, [b""])
    while (chunk := next(chunks, None)) is not None:
        try:
            text = decoder.decode(chunk, final=not chunk)
        except UnicodeDecodeError as error:
            before = error.object[: error.start].decode(encoding or "utf-8", "replace")
            where = f"{location}, line {line + _count_newlines(before)}"
            # On the failing line itself, a code page's bytes can pass for UTF-8 by chance.
            if not may_be_code_page or not before[: max(before.rfind("\n"), 0)].isascii():
                byte = error.object[error.start]
                raise InputError(
                    f"{where}: byte 0x{byte:02X} is not {(encoding or 'utf-8').upper()} like the text before "
                    f"it; the file is damaged or mixes encodings. Mend the line and {_FIX}"
                ) from None
            ahead = [bytes(error.object), *islice(chunks, _LOOK_AHEAD)]
            encoding, may_be_code_page = _settle_code_page(b"".join(ahead), where), False
            decoder = codecs.getincrementaldecoder(encoding)()
            chunks = chain(ahead, chunks, [b""])
            continue
        may_be_code_page = may_be_code_page and text.isascii()
        # Files joined with cat have marks in the middle; DOS programs end a file with Ctrl-Z.
        text = newlines.decode(text, final=not chunk).replace("\ufeff", "").removesuffix("\x1a")
        if "\0" in text:
            line += text.count("\n", 0, text.index("\0"))
            raise InputError(f"{location}, line {line}: holds a NUL byte, so this is not a text file")
        line += text.count("\n")
        yield text


def _count_newlines(text: str) -> int:
    return text.count("\n") + text.count("\r") - text.count("\r\n")


def _read_chunks(location: str) -> Iterator[bytes]:
    import lzma

    with open_binary(location) as file, naming_failures(location):
        stream = _decompressed(io.BufferedReader(cast(io.RawIOBase, file)))
        try:
            while chunk := stream.read(_CHUNK):
                yield chunk
        except (EOFError, zlib.error, lzma.LZMAError) as error:
            raise InputError(f"{location}: the compressed file is cut off or damaged ({error})") from error


def _decompressed(file: io.BufferedReader) -> io.BufferedIOBase:
    import bz2
    import gzip
    import lzma

    magic = file.peek(10)
    if magic.startswith(b"\x1f\x8b"):
        return gzip.GzipFile(fileobj=file)
    if magic.startswith(b"\xfd7zXZ\0"):
        return lzma.LZMAFile(file)
    if re.match(rb"BZh[1-9](1AY&SY|\x17rE8P\x90)", magic):
        return bz2.BZ2File(file)
    return file


def _declared_encoding(start: bytes) -> str | None:
    """The encoding that a byte-order mark gives, or that the zero bytes of unmarked UTF-16 give away."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    start = start[:4096]
    if b"\0" not in start:
        return None

    def evidence(encoding: str) -> tuple[int, int]:
        text = start.decode(encoding, "ignore")
        if re.search(r"[\x00-\x08\x0e-\x19]", text):
            return 0, 0
        return len(re.findall(r"[\t\r\n ]", text)), len(re.findall(r"[!-~]", text))

    best = max("utf-16-le", "utf-16-be", key=evidence)
    # One stray zero in 8-bit text also makes one plain character of UTF-16.
    return best if sum(evidence(best)) > len(start) / 100 and start.count(b"\0") > 1 else None


def _settle_code_page(data: bytes, where: str) -> str:
    """The user's choice, or else the detector's if no other reading comes near it."""
    import chardet

    if b"\0" in data:
        raise InputError(f"{where}: holds binary data, so this is not a text file")
    if chosen := os.environ.get(ENCODING_VARIABLE):
        return text_encoding(chosen)
    sample = b"\n".join(
        line for line in data.splitlines()[: -1 if len(data) >= _CHUNK else None] if not line.isascii()
    )
    readings = dict[str, tuple[float, str]]()  # the likeliest first
    for guess in chardet.detect_all(sample, ignore_threshold=True, include_encodings=_CODE_PAGES):
        with suppress(UnicodeError, LookupError):
            if not re.search("[\x80-\x9f]", text := sample.decode(name := guess["encoding"] or "")):
                readings.setdefault(text, (guess["confidence"], name))
    if not readings:
        raise InputError(f"{where}: not UTF-8, UTF-16 or a code page that can be recognised; {_FIX}")
    (text, (best, one)), *others = readings.items()
    # A reading such as "cafÈ", with more capitals inside words than the best one has, is no rival.
    rivals = [each for each in others if len(_CAPITAL.findall(each[0])) <= len(_CAPITAL.findall(text))]
    for rival, (found, other) in rivals[:1]:
        if found * _LEAD + _MARGIN >= best:
            word, rival_word = next(
                ((a, b) for a, b in zip(text.split(), rival.split(), strict=False) if a != b), (text, rival)
            )
            raise InputError(
                f"{where}: not UTF-8, and the code page is ambiguous: {word[:40]!r} in {one} is "
                f"{rival_word[:40]!r} in {other}; {_FIX}, or name it with --encoding"
            )
    return one


def text_encoding(name: str) -> str:
    try:
        "".encode(name)
    except LookupError:
        raise InputError(f"unknown encoding {name!r}; give one such as cp1252 or shift_jis") from None
    return name
