"""Read a table of any file format as records: for each row, its values by header."""

import io
import json
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

from soundalike.corpus.columns import NO_AUDIO_COLUMN, assign_roles, header_merit
from soundalike.corpus.delimited import HEADER_SEARCH, read_delimited
from soundalike.errors import InputError
from soundalike.files.locations import naming_failures, open_binary, read_bytes
from soundalike.files.text import read_lines, read_text
from soundalike.spool import Spool, spooled

LARGEST_WORKBOOK = 2 << 30  # bytes, unpacked
_EMPTY_RUN = 10_000  # rows without a value that end a sheet; formatting alone can stretch one to a million


class Record(NamedTuple):
    where: str  # the file and the line or row, for messages
    values: dict[str, Any]


def read_records(location: str) -> Sequence[Record]:
    """The rows of a TSV, CSV, JSONL, JSON, Parquet or xlsx file. The content tells which it is."""
    with open_binary(location) as file, naming_failures(location):
        magic = file.read(4)
    if magic == b"PAR1":
        from soundalike.corpus.parquet import read_parquet

        return spooled(Record(f"{location}, row {n}", row) for n, row in enumerate(read_parquet(location), 1))
    if magic == b"PK\x03\x04":
        return _under_header(location, "row", _read_workbook(location))
    if magic == b"\xd0\xcf\x11\xe0":
        raise InputError(f"{location}: an old or password-protected Excel file; save it as .xlsx or CSV")
    first = next((line.strip() for line in read_lines(location) if _has_content(line)), "")
    if first == "[" or first.startswith(("[{", "[ {")):
        items = _parse_json(read_text(location), location)
        return [_record(f"{location}, item {number}", item) for number, item in enumerate(items, 1)]
    if first.startswith("{"):
        lines = ((f"{location}, line {number}", line) for number, line in enumerate(read_lines(location), 1))
        return spooled(
            _record(where, _parse_json(line.strip(), where)) for where, line in lines if _has_content(line)
        )
    return _under_header(location, "line", read_delimited(location))


def as_text(value: Any) -> str:
    """A value as its user sees it: 17 and not 17.0, and nothing for null or NaN."""
    if isinstance(value, str):
        return value.strip().encode(errors="replace").decode()  # JSON can spell half a surrogate pair
    if value is None or value != value:
        return ""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    if isinstance(value, dict | list):
        return as_text(json.dumps(value, ensure_ascii=False, default=str))
    if isinstance(value, bytes):
        return value.decode(errors="replace").strip()
    return str(value)


def _has_content(line: str) -> bool:
    return bool(line.strip()) and not line.lstrip().startswith(("#", "//"))


def _parse_json(text: str, where: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        cause = str(error) if "\n" in text else getattr(error, "msg", str(error))
        raise InputError(f"{where}: not valid JSON ({cause}); expected one object for each row") from error


def _record(where: str, item: Any) -> Record:
    if not isinstance(item, dict):
        raise InputError(f"{where}: expected a JSON object, not {as_text(item)[:40]!r}")
    return Record(where, item)


def _under_header(location: str, unit: str, rows: Sequence[tuple[int, Sequence[Any]]]) -> Sequence[Record]:
    headers = [as_text(cell) for cell in rows[0][1]]
    assign_roles(headers, f"{location}, {unit} {rows[0][0]}")  # a repeated header would vanish in a dict
    while headers and not headers[-1]:
        headers.pop()
    records = Spool[Record]()
    for number, cells in rows[1:]:
        where = f"{location}, {unit} {number}"
        if unit == "line" and any(cell.strip() for cell in cells[len(headers) :]):
            raise InputError(
                f"{where}: has {len(cells)} cells, but the header names {len(headers)}; "
                "put quotes around text that holds the separator"
            )
        texts = [as_text(cell) for cell in cells[: len(headers)]]
        if any(texts) and texts != headers:  # joined tables repeat their header
            records.append(
                Record(where, {name: text for name, text in zip(headers, texts, strict=False) if name})
            )
    return records


def _read_workbook(location: str) -> list[tuple[int, Sequence[Any]]]:
    """The header and the rows under it, from the one visible sheet that has an audio column."""
    import openpyxl

    content = io.BytesIO(read_bytes(location))
    tables = {}
    try:
        if sum(member.file_size for member in zipfile.ZipFile(content).infolist()) > LARGEST_WORKBOOK:
            raise InputError(f"{location}: unpacks to more than the limit of {LARGEST_WORKBOOK >> 30} GiB")
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which do not matter
            for sheet in openpyxl.load_workbook(content, read_only=True, data_only=True).worksheets:
                if sheet.sheet_state == "visible" and (rows := _read_sheet(sheet)):
                    tables[sheet.title] = rows
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML readers raise
        raise InputError(f"{location}: not an .xlsx workbook, or a damaged one ({error})") from error
    if not tables:
        raise InputError(f"{location}: {NO_AUDIO_COLUMN} on any sheet")
    if len(tables) > 1:
        raise InputError(
            f"{location}: the sheets {', '.join(tables)} each hold a table; hide or remove all but one"
        )
    return next(iter(tables.values()))


def _read_sheet(sheet: Any) -> list[tuple[int, Sequence[Any]]]:
    sheet.reset_dimensions()  # some writers declare a wrong size
    rows = _filled_rows(sheet)
    top = list(islice(rows, HEADER_SEARCH))
    merits = [header_merit(map(as_text, cells)) for _, cells in top]
    return [*top[merits.index(max(merits)) :], *rows] if any(merits) else []


def _filled_rows(sheet: Any) -> Iterator[tuple[int, Sequence[Any]]]:
    last = 0
    for number, cells in enumerate(sheet.iter_rows(values_only=True), 1):
        if any(cell is not None for cell in cells):
            last = number
            yield number, cells
        elif number - last > _EMPTY_RUN:
            return
