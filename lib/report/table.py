"""Tables as CSV that a spreadsheet opens safely."""

import csv
import io
import math
from collections.abc import Mapping, Sequence
from numbers import Integral, Real

from soundalike.files.spreadsheets import FORMULA_STARTS, encoded
from soundalike.report.wording import value_text


def csv_bytes(rows: Sequence[Mapping[str, object]]) -> bytes:
    """UTF-8 CSV with a column for every key, in order of first appearance.

    Text is quoted, and gets a leading apostrophe if a spreadsheet would run it as a formula. Numbers are
    bare. None, NaN and a missing key are empty.
    """
    columns = list(dict.fromkeys(name for row in rows for name in row))
    if not columns:
        return b""
    buffer = io.StringIO()
    writer = csv.writer(buffer, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(map(_field, columns))
    writer.writerows([_field(row.get(name)) for name in columns] for row in rows)
    return encoded(buffer.getvalue())


def _field(value: object) -> str | float:
    if value is None:
        return ""
    if isinstance(value, Real) and not isinstance(value, bool):
        if math.isnan(value):
            return ""
        if math.isfinite(value):
            return int(value) if isinstance(value, Integral) else float(value)
    text = value_text(value)
    if text.startswith(("\t", "\r", "\n")) or text.lstrip().startswith(tuple(FORMULA_STARTS)):
        return "'" + text
    return text
