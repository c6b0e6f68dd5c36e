"""Tables as CSV that a spreadsheet opens safely."""

import csv
import io
import math
from collections.abc import Mapping, Sequence
from numbers import Integral, Real

from soundalike.report.wording import value_text

# The last four are the full-width forms, which some East Asian locales also read as a formula.
_FORMULA_STARTS = ("=", "+", "-", "@", "\uff1d", "\uff0b", "\uff0d", "\uff20")


def csv_bytes(rows: Sequence[Mapping[str, object]]) -> bytes:
    """UTF-8 CSV with a column for every key, in order of first appearance.

    Text is quoted, and gets a leading apostrophe if a spreadsheet would run it as a formula. Numbers are
    bare. None, NaN and a missing key are empty. A table that is not pure ASCII starts with the byte order
    mark that Excel needs in order to read it.
    """
    columns = list(dict.fromkeys(name for row in rows for name in row))
    if not columns:
        return b""
    buffer = io.StringIO()
    writer = csv.writer(buffer, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(map(_field, columns))
    writer.writerows([_field(row.get(name)) for name in columns] for row in rows)
    text = buffer.getvalue()
    return text.encode("ascii" if text.isascii() else "utf-8-sig", errors="replace")


def _field(value: object) -> str | float:
    if value is None:
        return ""
    if isinstance(value, Real) and not isinstance(value, bool):
        if math.isnan(value):
            return ""
        if math.isfinite(value):
            return int(value) if isinstance(value, Integral) else float(value)
    text = value_text(value)
    if text.startswith(("\t", "\r", "\n")) or text.lstrip().startswith(_FORMULA_STARTS):
        return "'" + text
    return text
