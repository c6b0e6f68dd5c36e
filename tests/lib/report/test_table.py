import csv
import io

import numpy as np
import pytest

from soundalike.report.table import csv_bytes


def read(data):
    """Quoted fields come back as text, and bare ones as numbers."""
    return list(csv.reader(io.StringIO(data.decode("utf-8-sig"), newline=""), quoting=csv.QUOTE_NONNUMERIC))


@pytest.mark.parametrize("text", ["=1+1", "+1", "-5", "@SUM(A1)", "\t=1", "\r=1", "  =1", "\uff1d1"])
def test_text_that_looks_like_a_formula_stays_text(text):
    assert read(csv_bytes([{text: text}])) == [["'" + text], ["'" + text]]


def test_numbers_stay_numbers():
    row = {"a": -5, "b": -0.25, "c": np.float32(-1.5), "d": np.int64(-2), "e": np.float64(1e-9)}
    assert csv_bytes([row]).splitlines()[1] == b"-5,-0.25,-1.5,-2,1e-09"


def test_other_values_survive_and_columns_join_up():
    rows = [{"name": 'a "b",\nc;=1', "on": True}, {"layers": [6, 8], "name": None, "on": float("nan")}]
    assert read(csv_bytes(rows)) == [
        ["name", "on", "layers"],
        ['a "b",\nc;=1', "true", ""],
        ["", "", "[6, 8]"],
    ]


def test_only_text_beyond_ascii_brings_a_byte_order_mark():
    assert csv_bytes([{"word": "twelve"}]) == b'"word"\r\n"twelve"\r\n'
    assert csv_bytes([{"word": "zwölf"}]) == '\ufeff"word"\r\n"zwölf"\r\n'.encode()
    assert csv_bytes([]) == b""
