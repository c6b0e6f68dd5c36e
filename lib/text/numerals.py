"""Writes numbers, money and signs as the words that a reader of English says."""

import re

_SMALL = (
    *("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten", "eleven"),
    *("twelve", "thirteen", "fourteen", "fifteen", "sixteen", "seventeen", "eighteen", "nineteen"),
)
_TENS = ("", "", "twenty", "thirty", "forty", "fifty", "sixty", "seventy", "eighty", "ninety")
_SCALES = ((10**12, "trillion"), (10**9, "billion"), (10**6, "million"), (1000, "thousand"), (100, "hundred"))
DIGIT_WORDS = frozenset(_SMALL[:10])
NUMBER_WORDS = frozenset([*_SMALL, *_TENS[2:], *(name for _, name in _SCALES), "point"])
_LONGEST = 15  # digits that are read as one number
_ORDINALS = {
    "one": "first",
    "two": "second",
    "three": "third",
    "five": "fifth",
    "eight": "eighth",
    "nine": "ninth",
    "twelve": "twelfth",
}
_CURRENCIES = {  # one and many of the unit, then of its hundredth
    "$": ("dollar", "dollars", "cent", "cents"),
    "£": ("pound", "pounds", "penny", "pence"),
    "€": ("euro", "euros", "cent", "cents"),
    "₹": ("rupee", "rupees", "paisa", "paise"),
    "¥": ("yen", "yen", "sen", "sen"),
}
_SCALE_LETTERS = {"k": "thousand", "m": "million", "bn": "billion"}
_FRACTIONS = {"½": "1/2", "⅓": "1/3", "⅔": "2/3", "¼": "1/4", "¾": "3/4", "⅛": "1/8"}
_SIGNS = str.maketrans(
    {
        "%": " percent ",
        "&": " and ",
        "°": " degrees ",
        "¢": " cents ",
        "±": " plus or minus ",
        "\u00d7": " times ",
        "÷": " divided by ",
    }
    | {sign: f" {fraction} " for sign, fraction in _FRACTIONS.items()}
)

_WHOLE = r"(?:[1-9][0-9]{0,2}(?:,[0-9]{3}){1,6}(?![0-9])|[0-9]+)"
_AMOUNT = rf"{_WHOLE}(?:\.[0-9]+)?"
_WORTH_READING = re.compile(rf"[\d%&°¢±\u00d7÷+=#@{''.join(_FRACTIONS)}]")
# Signs that are said only in some places: elsewhere they are markup or a transcriber's marks.
_SPOKEN_SIGN = re.compile(
    r"""
      (?P<plus>(?<=\w\s)\+(?=\s+\w)|(?<=[0-9])\ ?\+|\+(?=\ ?[0-9])|(?<=\b[a-z])\+(?![a-z]{2})|(?<=\b[a-z]\+)\+)
    | (?P<equals>(?<=[\w%)]\s)=(?=\s+[^\s=])|(?<=[0-9])=(?!=)|(?<=\w)=(?=-?[0-9]))
    | (?P<minus>(?<=[0-9])\ ?[-\u2212]\ ?(?=[0-9][0-9 .+*/-]{0,40}=)|(?<=[0-9]\ )\u2212(?=\ [0-9]))
    | (?P<times>(?<=[0-9])\ ?\*\ ?(?=[0-9])|(?<=[0-9])\ ?x\ ?(?=[0-9][0-9 .]{0,20}=))
    | (?P<divided_by>(?<=[0-9]\ )/(?=\ [0-9][0-9 .]{0,20}=))
    | (?P<less_than>(?<=[0-9]\ )<(?=\ [0-9])) | (?P<greater_than>(?<=[0-9]\ )>(?=\ [0-9]))
    | (?P<number>(?<![\w#&])\#(?=\ ?[0-9])) | (?P<sharp>(?<=\b[a-g])\#(?!\w))
    | (?P<at>(?<=\w\ )@(?=\ [\w$])|(?<=\w)@(?=\w))
    """,
    re.VERBOSE,
)
_RANGE = re.compile(
    r"(?<![\w.,:/-])(?P<low>(?:0|[1-9][0-9]{0,3})(?:\.[0-9]+)?)(?P<dash>-|\ ?\u2013\ ?)"
    r"(?=(?P<high>[1-9][0-9]{0,3}(?:\.[0-9]+)?)(?![0-9]|[-\u2013/:,.][0-9]))"
)
_NUMERAL = re.compile(
    rf"""
      (?P<currency>[$£€₹¥])\ ?(?P<price>{_AMOUNT})
        (?:\ ?(?P<scale>thousand|[mb]illion|trillion)\b|(?P<scale_letter>k|m|bn)\b)?
    | (?P<price_first>{_AMOUNT})\ ?(?P<currency_last>[$£€₹¥])(?!\ ?[0-9])
    | (?P<telephone>(?:\([0-9]{{3}}\)\ ?|[0-9]{{3}}-)?[0-9]{{3}}-(?![0-9]{{2}}00)[0-9]{{4}})(?![0-9])
    | (?P<hour>[01]?[0-9]|2[0-4]):(?P<minute>[0-5][0-9])(?![0-9])(?P<meridiem>\ ?[ap]\.?m\b)?
    | (?<!/)(?:(?P<units>[0-9]{{1,3}})\ +)?(?P<over>[1-9])/(?P<under>[2-9]|10|16)(?![0-9/])
    | (?P<rank>{_WHOLE})(?:st|nd|rd|th)\b
    | (?P<plural>[0-9]+)'?s\b
    | (?P<minus>(?<![^\s(])[-\u2212])?(?P<number>{_WHOLE}(?:\.[0-9]+)*|(?<![^\s(\u2212-])\.[0-9]+)
        (?P<time_of_day>\ ?[ap]m\b)?
    """,
    re.VERBOSE,
)


def read_aloud(text: str) -> str:
    """Lower-case text with words in place of its numerals: "$2.50" is "two dollars fifty cents"."""
    if not _WORTH_READING.search(text):
        return text
    if not text.isascii():
        text = re.sub(r"\d", lambda digit: str(int(digit[0])), text)
    text = _SPOKEN_SIGN.sub(lambda sign: f" {str(sign.lastgroup).replace('_', ' ')} ", text)
    text = _RANGE.sub(_range, text)
    return _NUMERAL.sub(lambda match: f" {_read(match)} ", text.translate(_SIGNS))


def _range(match: re.Match[str]) -> str:
    """Two rising numbers, or years, are a range. Others are a score, a code or a telephone number."""
    low, high = match["low"], match["high"]
    is_telephone = (len(low), len(high)) == (3, 4) and not high.endswith("00")
    if len(low) == 4 and len(high) == 2:
        high = low[:2] + high
    rises = float(low) < float(high) and not is_telephone
    return f"{low} to " if rises else match[0]


def _read(match: re.Match[str]) -> str:
    if currency := match["currency"] or match["currency_last"]:
        scale = match["scale"] or _SCALE_LETTERS.get(match["scale_letter"])
        return _money(match["price"] or match["price_first"], currency, scale)
    if match["telephone"]:
        return _digits(match["telephone"])
    if match["hour"]:
        minute, meridiem = int(match["minute"]), _meridiem(match["meridiem"])
        past = _pair(minute) if minute else "" if meridiem else "o'clock"
        return f"{_cardinal(int(match['hour']))} {past} {meridiem}"
    if match["over"]:
        return _fraction(match["units"], int(match["over"]), int(match["under"]))
    if match["rank"]:
        return _ordinal(_quantity(match["rank"]))
    if match["plural"]:
        return _plural(_bare(match["plural"]))
    number = match["number"]
    if match["minus"]:
        return f"minus {_quantity(number)}"
    return f"{_bare(number) if number.isdigit() else _quantity(number)} {_meridiem(match['time_of_day'])}"


def _cardinal(number: int) -> str:
    if number < 20:
        return _SMALL[number]
    for size, name in _SCALES:
        if number >= size:
            head, rest = f"{_cardinal(number // size)} {name}", number % size
            break
    else:
        head, rest = _TENS[number // 10], number % 10
    return f"{head} {_cardinal(rest)}" if rest else head


def _digits(digits: str) -> str:
    return " ".join(_SMALL[int(digit)] for digit in digits if digit.isdigit())


def _pair(number: int) -> str:
    """The last two digits of a year or a time."""
    return _cardinal(number) if number > 9 else f"oh {_SMALL[number]}"


def _bare(digits: str) -> str:
    """Digits with nothing to say what they are: a year, a code such as a postcode, or a quantity."""
    if digits[0] == "0" or len(digits) > _LONGEST or (len(digits) > 4 and not digits.endswith("00")):
        return _digits(digits)
    number = int(digits)
    if 1100 <= number <= 1999 or 2010 <= number <= 2099:
        return f"{_cardinal(number // 100)} {_pair(number % 100) if number % 100 else 'hundred'}"
    return _cardinal(number)


def _quantity(number: str) -> str:
    whole, *decimals = number.replace(",", "").split(".")
    head = _cardinal(int(whole)) if 0 < len(whole) <= _LONGEST else _digits(whole)
    return " point ".join([head, *map(_digits, decimals)])


def _ordinal(words: str) -> str:
    head, _, last = words.rpartition(" ")
    return f"{head} {_ORDINALS.get(last) or re.sub('y$', 'ie', last) + 'th'}"


def _plural(words: str) -> str:
    return words + "es" if words.endswith("x") else re.sub("y$", "ie", words) + "s"


def _fraction(units: str | None, over: int, under: int) -> str:
    head = _quantity(units) if units else ""
    if over >= under:  # a date or a score
        return f"{head} {_cardinal(over)} {_cardinal(under)}"
    part = {2: "half", 4: "quarter"}.get(under) or _ordinal(_cardinal(under))
    if units and over == 1:
        return f"{head} and {'an' if under == 8 else 'a'} {part}"
    return f"{head + ' and' if units else ''} {_cardinal(over)} {part}{'s' if over > 1 else ''}"


def _meridiem(written: str | None) -> str:
    return f"{written.strip()[0]} m" if written else ""


def _money(amount: str, currency: str, scale: str | None) -> str:
    unit, units, cent, cents = _CURRENCIES[currency]
    whole, _, hundredths = amount.partition(".")
    if scale or len(hundredths) not in (0, 2):
        return f"{_quantity(amount)} {scale or ''} {units}"
    large, small = _quantity(whole), _quantity(hundredths or "0")
    large_part = f"{large} {unit if large == 'one' else units}"
    if small == "zero":
        return large_part
    return f"{'' if large == 'zero' else large_part} {small} {cent if small == 'one' else cents}"
