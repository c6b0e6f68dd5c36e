"""Finds the words of Japanese, Chinese and Thai, which are written without spaces, with BudouX's models."""

import re
from functools import cache
from itertools import accumulate

import budoux

_LOADERS = {
    "th": budoux.load_default_thai_parser,
    "ja": budoux.load_default_japanese_parser,
    "zh-hans": budoux.load_default_simplified_chinese_parser,
    "zh-hant": budoux.load_default_traditional_chinese_parser,
}
_THAI = re.compile("[\u0e01-\u0e4e]")
_KANA = re.compile("[\u3041-\u30fa]")
_HAN = re.compile("[\u3400-\u9fff]")
# The models sometimes break inside a number or a Latin word, or on the wrong side of a mark.
_NO_BREAK = re.compile(
    r"(?<=[!-~\uff10-\uff19])[!-~\uff10-\uff19]"
    r"|(?<=[(\u201c\u3008\u300a\u300c\u300e\u3010\uff08\u0e40-\u0e44])."  # after an opener or a leading vowel
    r"|[,.!?)\u201d\u3001\u3002\u3009\u300b\u300d\u300f\u3011\u30fc\uff01\uff09\uff0c\uff1a\uff1b\uff1f]"
    r"|[\u0e2f-\u0e3a\u0e45-\u0e4e]"  # Thai signs that follow their consonant
)


def word_starts(text: str, language: str | None) -> list[int] | None:
    """Where a line may start in a text that has no spaces. None if no model knows its script."""
    if _THAI.search(text):
        model = "th"
    elif _KANA.search(text) or (language == "ja" and _HAN.search(text)):
        model = "ja"
    elif han := "".join(_HAN.findall(text)):
        model = "zh-hant" if b"?" in han.encode("gb2312", errors="replace") else "zh-hans"
    else:
        return None
    starts = accumulate(map(len, _parser(model).parse(text)[:-1]))
    return [0, *(start for start in starts if not _NO_BREAK.match(text, start))]


@cache
def _parser(model: str) -> budoux.Parser:
    return _LOADERS[model]()
