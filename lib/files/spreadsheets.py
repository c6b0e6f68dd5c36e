"""Keep text as text in a spreadsheet, which runs formulas and rewrites what looks like a number or a date."""

import codecs
import re
from collections.abc import Iterator, Sequence

# The last four are the full-width forms, which some East Asian locales also read as a formula.
FORMULA_STARTS = "=+@\uff1d\uff0b\uff0d\uff20-"
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)(?:[a-z]*(?:ary|ber)|ch|il|e|y|ust|t)?"
_PART = rf"(?:[0-9]{{1,2}}(?![0-9])|[0-9]{{4}}(?![0-9])|{_MONTH}|[ap]m)"
# The review page's script uses this pattern too. A whole number of up to eleven digits comes back as it was.
AT_RISK = re.compile(
    rf"^'*(?:[{FORMULA_STARTS}]|(?:true|false)$|(?![1-9][0-9]{{0,10}}$|0$)(?:"
    r"[($£€¥ ]*[.,]?[0-9][0-9., ]*(?:e[+-]?[0-9]+)?[ %)$£€¥-]*$"
    rf"|(?=.*[0-9])(?!.*[0-9]{{4}}.*[0-9]{{4}}){_PART}(?:[ ,./:-]*{_PART}){{1,6}}\.?$))",
    re.IGNORECASE,
)


def guarded(text: str) -> str:
    """With an apostrophe before it, if a spreadsheet would change it."""
    return "'" + text if AT_RISK.match(text) else text


def unguarded(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and AT_RISK.match(cell[1:]) else cell


def encoded(table: str) -> bytes:
    """UTF-8. A table that is not pure ASCII starts with the byte order mark that Excel needs."""
    return b"".join(encoded_in_pieces([table]))


def encoded_in_pieces(pieces: Sequence[str]) -> Iterator[bytes]:
    yield b"" if all(map(str.isascii, pieces)) else codecs.BOM_UTF8
    yield from (piece.encode(errors="replace") for piece in pieces)
