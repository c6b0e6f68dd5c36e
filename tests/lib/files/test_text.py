# ruff: noqa: RUF001
import bz2
import gzip
import lzma
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from soundalike.errors import InputError
from soundalike.files import text
from soundalike.files.text import read_lines, read_text

LINES = ["id\ttext", "", "a\tcafé 一 \u2028 😀"]


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_unicode_with_any_newline(saved, encoding, newline):
    location = saved(newline.join(LINES).encode(encoding))
    assert list(read_lines(location)) == LINES
    assert read_text(location) == "\n".join(LINES)


@pytest.mark.parametrize("module", [gzip, lzma, bz2])
def test_compression_is_known_by_content(saved, module):
    packed = module.compress("\n".join(LINES).encode("utf-16"))
    assert list(read_lines(saved(packed))) == LINES
    with pytest.raises(InputError, match="cut off"):
        read_text(saved(packed[:-9]))


@pytest.mark.parametrize(
    ("code_page", "words"),
    [
        ("cp1252", "Grüße aus Köln"),
        ("cp1252", "el niño comió mañana"),
        ("cp1252", "où est la fenêtre à côté"),
        ("cp850", "un café"),
        ("cp1252", "não são as informações"),
        ("cp1250", "zażółć gęślą jaźń"),
        ("cp1250", "příliš žluťoučký kůň"),
        ("iso8859-2", "śpiewać piosenkę o źródle i mąż"),
        ("iso8859-15", "où est le cœur de ma sœur à côté"),
        ("iso8859-13", "„ačiū“ už gėlę ir šypseną"),
        ("koi8-r", "Включите свет на кухне, пожалуйста"),
        ("cp866", "Включите свет на кухне, пожалуйста"),
        ("euc-jp", "今日はいい天気ですね"),
        ("cp1252", "it’s a “café” – isn’t it"),
        ("cp850", "wir können"),
        ("mac_roman", "el botón"),
        ("cp1251", "Включите свет на кухне, пожалуйста"),
        ("cp1253", "καλημέρα σας, τι κάνετε σήμερα"),
        ("cp1254", "ışığı aç ve kapıyı kapat"),
        ("cp1255", "שלום לכולם אני הולך לבית הספר"),
        ("cp1256", "السلام عليكم ورحمة الله"),
        ("cp932", "今日はいい天気ですね"),
        ("cp936", "我们今天在这里学习中文"),
        ("cp949", "오늘은 날씨가 아주 좋습니다 고마워요"),
    ],
)
def test_code_pages_that_can_be_told_apart(saved, code_page, words):
    assert read_text(saved(f"id\ttext\na\t{words}".encode(code_page))) == f"id\ttext\na\t{words}"


@pytest.mark.parametrize(
    ("code_page", "words"),
    [("cp1252", "très bien"), ("cp1252", "a naïve façade"), ("iso8859-2", "příliš žluťoučký kůň")],
)
def test_an_ambiguous_code_page_is_refused_with_both_readings_until_it_is_named(
    saved, monkeypatch, code_page, words
):
    location = saved(f"text\n{words}".encode(code_page))
    with pytest.raises(InputError, match=r"line 2: .* ambiguous: '.+' in .+ is '.+' in .+ --encoding"):
        read_text(location)
    monkeypatch.setenv(text.ENCODING_VARIABLE, code_page)
    assert read_text(location) == f"text\n{words}"
    assert read_text(saved(words.encode())) == words


def test_mixed_encodings_name_the_line(saved):
    with pytest.raises(InputError, match=r"line 3: byte 0xE9"):
        read_text(saved("café\r\ntea\r\n".encode() + "café\r\n".encode("cp1252")))
    with pytest.raises(InputError, match="line 1: not UTF-8"):
        read_text(saved("café\n".encode("cp1252") * 9 + "café\n".encode()))


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.parametrize("size", [5, 6, 7, 8])
def test_chunks_may_end_anywhere(saved, monkeypatch, encoding, size):
    monkeypatch.setattr(text, "_CHUNK", size)
    lines = ["plain words", "", "café olé", "Köln", "café"]
    assert list(read_lines(saved("\r\n".join(lines).encode(encoding)))) == lines


def test_binary_files_and_endless_lines_are_refused(saved, monkeypatch):
    with pytest.raises(InputError, match="not a text file"):
        read_text(saved(b"RIFF\x24\0\0\0WAVEfmt \x10\0\0\0"))
    monkeypatch.setattr(text, "LONGEST_LINE", 2_000_000)
    with pytest.raises(InputError, match="line 2: longer than the limit"):
        list(read_lines(saved(b"short\n" + b"x" * 3_000_000)))


@given(st.sampled_from([b"", b"\xff\xfe", b"\x1f\x8b", b"\xfd7zXZ\0", b"BZh91AY&SY", b"a \xe9"]), st.binary())
def test_any_bytes_give_text_or_an_input_error(saved, start, rest):
    with suppress(InputError):
        assert not any("\n" in line or "\r" in line for line in read_lines(saved(start + rest)))
