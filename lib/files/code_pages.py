"""Tell code pages apart, by which of them read a file as the words of some language.

Statistical detectors always give an answer, and on a table with a few accents it is often wrong.
Here every plausible reading is kept, so that the caller can refuse a file that has two.
"""

# ruff: noqa: RUF001

import re
import unicodedata
from typing import NamedTuple


class _Language(NamedTuple):
    code_page: str
    letters: str  # its lower-case letters beyond ASCII, as a character class
    never: str = r"(?!)"  # spellings that it lacks, and that another code page's text would show
    frequent: str = ""  # for a script other than Latin: its commonest letters...
    share: float = 0.0  # ...and the least share of a text that they make up


_LANGUAGES = (
    # Western languages borrow each other's words, so they count as one.
    _Language("cp1252", "àáâãäåæçèéêëìíîïñòóôõöøùúûüÿßœªº", never=r"\wº\w|ã(?![eos]|\b)|õ(?!e)"),
    _Language("cp1252", "áæðéíóöúýþ", never=r"\bð|þ\b"),  # Icelandic, Faroese
    _Language("cp1252", "äõöüšž", never=r"[^\Waeiouõäöü]š[^\Waeiouõäöü]|\b[šž][dnrt]"),  # Estonian, Finnish
    _Language("cp1250", "áčďéěíňóřšťúůýž", never=r"ď[eiv]|\b[ěů]|[aeiou][ěů]|\b[čřň]\b|ř[lnrs]\b"),
    _Language("cp1250", "áäčďéíĺľňóôŕšťúýž", never=r"ď[eiv]|[aeiou][ĺŕ]|\b[ĺŕ]|[ĺŕ]\b|\b[čň]\b"),
    _Language("cp1250", "ąćęłńóśźż", never=r"[ńćśźąę][aeiouy]|\b[ąęń]|[aeouy][ąę]|ź[cfghjkpst]|\bż[cpqst]"),  # Polish
    _Language("cp1250", "áéíóöőúüű"),  # Hungarian
    _Language("cp1250", "čćđšž", never=r"\b[čć]\b"),  # Croatian, Slovene
    _Language("cp1250", "ăâîşţ", never=r"ăo"),  # Romanian
    _Language("cp1254", "âçğıiîöşûü\u0307", never=r"\bğ"),  # Turkish
    _Language("cp1257", "ąčęėįšųūž", never=r"č(?![iemnk])|\bą\b"),  # Lithuanian
    _Language("cp1257", "āčēģīķļņšūž", never=r"[aeiou][āēīū]|[āēīū][aeiou]|\bč\b"),  # Latvian
    _Language("cp1251", "а-џґ", never=r"\b[ыь]", frequent="оеаинтсрвлі", share=0.5),
    _Language("cp1253", "ΐά-ώ", never=r"ς\w|[βγδζθκλμπφχψ]\b(?!\S)", frequent="αοιετσνηάέίόήςρ", share=0.55),
    _Language("cp1255", "א-ת", never=r"[ךםןףץ]\w", frequent="יוהלארתבמש", share=0.55),
    _Language("cp1256", "ء-ے", never=r"ة\w", frequent="اليمونرتبهد", share=0.55),
    _Language("cp874", "ก-๎", frequent="านรอกเงมยลวดท", share=0.5),
    _Language("cp932", "々ぁ-ヿ一-鿿", frequent="ぁ-ヿ", share=0.3),
    _Language("cp936", "一-鿿", frequent="的一是不了在人有我他这个们中来上大为和你好到说要", share=0.12),
    _Language("cp950", "一-鿿", frequent="的一是不了在人有我他這個們中來上大為和你好到說要", share=0.12),
    _Language("cp949", "가-힣", frequent="이다는의에을를하가고지한서로기사니요", share=0.2),
)  # fmt: skip
# What Unix, the web and DOS used for the same languages.
_ALSO = {
    "cp1250": ("iso8859-2",),
    "cp1251": ("koi8-u", "cp866", "iso8859-5"),
    "cp1252": ("iso8859-15",),
    "cp1253": ("iso8859-7",),
    "cp1257": ("iso8859-13",),
    "cp932": ("euc-jp",),
}
_FEWEST_LETTERS = 8  # for letter frequencies to mean anything
_WORDS_PER_SLIP = 50
_LETTER = r"[^\W\d_]"
_SIGNS = "¶±¦§¨¬¯¸¢£¥†‡‰ˇ˘˛˙˝˜÷"
# Marks that text never sets there, and that stand for letters of another code page.
_MISPLACED = re.compile(
    rf"{_LETTER}[{_SIGNS}¹¼½¾¡¿‚„]|[{_SIGNS}¹³¼½¾]{_LETTER}|{_LETTER}{{3}}³|[®™]{_LETTER}{{2}}|[¤─-▓]"
    r"|[a-z][“”][a-z]|(?<![^\s\d])[œŒ](?!\S)|(?<!\S)’[α-ω]|\bŤ\w|[a-z]—n\b|[b-df-hklm-t]š(?:nn|[bdfgrs])"
)
_SYMBOL_IN_WORD = re.compile(rf"{_LETTER}[^\w\s\x00-\x7f‘’´“”–—…·\xad]+{_LETTER}")
_UTF8 = re.compile("[ÃÂĂ][\xa0-\xbf]|â€")  # as it looks in a Latin code page


def plausible_readings(sample: bytes) -> dict[str, str]:
    """The different texts that ``sample`` can stand for, each by the first code page that gives it."""
    # A long text may have a slip of the keyboard, which counts only if no reading is free of them.
    return _readings(sample, slips=0) or _readings(sample, slips=sample.count(b" ") // _WORDS_PER_SLIP)


def _readings(sample: bytes, slips: int) -> dict[str, str]:
    readings: dict[str, str] = {}
    for language in _LANGUAGES:
        for code_page in (language.code_page, *_ALSO.get(language.code_page, ())):
            try:
                text = sample.decode(code_page)
            except UnicodeDecodeError:
                continue
            # KOI8 has its capitals where the other code pages have small letters.
            if code_page == "koi8-u" and sum(map(str.isupper, text)) > sum(map(str.islower, text)):
                continue
            is_new = text not in readings.values()
            if is_new and len(_MISPLACED.findall(text)) <= slips and _is_written_in(language, text):
                readings[code_page] = text
    return readings


def _is_written_in(language: _Language, text: str) -> bool:
    lower = text.lower()
    letters = "".join(letter for letter in lower if letter > "\x7f" and letter.isalpha())
    if re.search(f"[^{language.letters}]", letters):
        return False
    if any(unicodedata.category(char) in ("Cc", "Co") for char in set(text) if char > "\x7f"):
        return False
    words = [word for word in re.findall(f"{_LETTER}+", text) if not word.isascii()]
    if len(re.findall(language.never, lower)) > len(words) / 20:  # names and loans break any rule
        return False
    odd_case = sum(word[1:] not in (word[1:].lower(), word[1:].upper()) and "ß" not in word for word in words)
    if odd_case > len(words) / 4:
        return False
    if language.frequent:
        frequent = len(re.findall(f"[{language.frequent}]", letters))
        mixed = sum(bool(re.search("[A-Za-z]", word)) for word in words)
        enough = len(letters) >= _FEWEST_LETTERS and frequent >= language.share * len(letters)
        return enough and mixed <= sum(len(word) > 1 for word in words) / 2
    # In Latin script accented letters are the few among plain ones.
    unbroken = sum(len(word) > 1 and not re.search("[A-Za-z]", word) for word in words)
    return unbroken <= len(words) / 3 and not _SYMBOL_IN_WORD.search(text) and not _UTF8.search(text)
