"""Finds a corpus's orthography from how it and its lexicon use each sign."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby

from soundalike.errors import InputError
from soundalike.spool import spooled
from soundalike.text.marks import without_marks
from soundalike.text.normalisation import is_english
from soundalike.text.orthography import ENGLISH, TONE_LETTERS, Orthography
from soundalike.text.spelling import has_no_spaces, plain

Use = tuple[str, str]  # a sign, and its place in a word: "first", "inside" or "last"

_FAMILIES = (TONE_LETTERS, "⁰¹²³⁴⁵⁶⁷⁸⁹", "₀₁₂₃₄₅₆₇₈₉")  # one of them brings the others
_MAY_BE_LETTERS = frozenset("'\":;!?-=|/\\~^+*#@_$%&‖‿≠°\u2010\u2011")
_QUOTES_AND_STOPS = frozenset('";!')  # never found to end a word
_RARE = 2000  # words; a sign that is used less than once in so many is a slip
_PUNCTUATED = 0.01  # stops and commas for each word
_DOTLESS, _DOTTED = "I\u0131", "Ii"
_EXAMPLE = re.compile(r"(a?)(.+?)(a?)")


def find_orthography(
    texts: Iterable[str], headwords: Sequence[str] = (), letters: str | None = None
) -> Orthography:
    """``headwords`` are a lexicon's, as written. ``letters`` replaces the signs that would be found.

    >>> find_orthography(["!xoo ni-ka=ta, ka:ra!"]).words("Ka:ra: !xoo!")
    ['ka:ra', '!xoo']
    """
    texts = spooled(texts)
    if letters is None and is_english(texts) and not _has_own_letters(texts):
        return ENGLISH
    dotless = sum(20 * (text.count("\u0131") + text.count("\u0130")) - text.count("i") for text in texts) > 0
    found = Orthography(False, dotless_i=dotless, joined_marks=True)
    if letters is None:
        found = _with_uses(found, _letter_uses(texts) | _letter_uses(headwords, listed=True))
    else:
        found = _corrected(found, letters)
    whole = {"".join(found.words(word)) for word in headwords if has_no_spaces(word)}
    return found._replace(whole_words=" ".join(sorted(whole - {""})))


def kept_signs(orthography: Orthography) -> str:
    """In the form that ``letters`` takes, where ``a`` stands for the rest of a word."""
    signs = [
        {(True, True): "{}", (True, False): "{}a", (False, True): "a{}", (False, False): "a{}a"}[
            sign in orthography.first, sign in orthography.last
        ].format(sign)
        for sign in orthography.inside
    ]
    return " ".join([*signs, *orthography.capitals, *[_DOTLESS] * orthography.dotless_i])


def dropped_signs(texts: Iterable[str], orthography: Orthography) -> dict[str, tuple[int, str]]:
    """Each sign that is written and is in no word, commonest first: how often, and an example."""
    times, examples = Counter[str](), dict[str, str]()
    for token, count in Counter(token for text in texts for token in _cleaned(text).split()).items():
        if not token.isalpha():
            for sign, lost in (
                Counter(filter(_is_sign, token)) - Counter("".join(orthography.words(token)))
            ).items():
                times[sign] += count * lost
                examples.setdefault(sign, token)
    return {sign: (count, examples[sign]) for sign, count in times.most_common()}


def _has_own_letters(texts: Sequence[str]) -> bool:
    """Whether a short text that passes for English has tone letters or the like in one word of ten."""
    toned = Counter(
        not word.isascii() and any(map(_is_letter, plain(word))) for text in texts for word in text.split()
    )
    return 10 * toned[True] > toned.total()


def _cleaned(text: str) -> str:
    return re.sub(r"--+", " ", without_marks(plain(text), english=False))


def _is_sign(character: str) -> bool:
    kind = unicodedata.category(character)
    return kind[0] in "PS" or kind == "No"


def _is_letter(sign: str) -> bool:
    """Whether a sign that Unicode does not call a letter has no other use."""
    modifier = unicodedata.category(sign) == "Sk" and not sign.isascii() and sign < "\uff00"
    return modifier or sign in "\u05f3\u05f4" or any(sign in family for family in _FAMILIES)


def _uses(token: str) -> Iterator[Use]:
    runs = ["".join(run) for _, run in groupby(token, _is_sign)] if not token.isalpha() else []
    for n, run in enumerate(runs):
        before, after = runs[n - 1][-1] if n else "", runs[n + 1][0] if n + 1 < len(runs) else ""
        if not _is_sign(run[0]) or (before + after).isdigit() or not before + after:
            continue
        if before and after:  # a capital after a stop shows that a space was left out
            yield from ((sign, "inside") for sign in run if not (after.isupper() and sign in "!?:;"))
            continue
        for sign in run if before else run[::-1]:  # outwards, as far as the first that is surely punctuation
            yield sign, "last" if before else "first"
            if sign not in _MAY_BE_LETTERS and not _is_letter(sign):
                break


def _letter_uses(texts: Sequence[str], *, listed: bool = False) -> set[Use]:
    """A text with no stops or commas has been cleaned, like a word list: what is left in it was meant."""
    texts = spooled(map(_cleaned, texts))
    tokens, uses = Counter(token for text in texts for token in text.split()), Counter[Use]()
    for token, count in tokens.items():
        for use in _uses(token):
            uses[use] += count
    bare = listed or sum(uses[sign, "last"] for sign in ".,।。،") <= _PUNCTUATED * tokens.total()

    def is_letter(sign: str, place: str) -> bool:
        first, inside, last = (uses[sign, where] for where in ("first", "inside", "last"))
        if _is_letter(sign):
            return True
        if sign not in _MAY_BE_LETTERS or (first + inside + last) * _RARE < tokens.total():
            return False
        if sign == "'":
            return place == "inside" or bare or 3 * sum(map(_unpaired_quotes, texts)) > first + last
        if sign in '"*_' and place != "inside":  # around a word: quotation or emphasis
            return False
        if sign in ':;!?"':
            if place == "last":
                return listed or (sign not in _QUOTES_AND_STOPS and 2 * (first + inside) >= last)
            return 10 * (inside + first * (sign != '"')) >= last
        return place == "inside" or bare

    return {use for use in list(uses) if is_letter(*use)}


def _unpaired_quotes(text: str) -> int:
    opened = unpaired = 0
    for quote in re.finditer(r"(?P<opens>(?<![\w'])'(?=\w))|(?<=\S)'(?!\w)", text):
        unpaired += not (quote["opens"] or opened)
        opened = opened + 1 if quote["opens"] else max(0, opened - 1)
    return unpaired + opened


def _with_uses(orthography: Orthography, uses: set[Use]) -> Orthography:
    uses = uses | {(sign, "last") for sign, _ in uses if _is_letter(sign)}
    uses |= {(other, place) for sign, place in uses for one in _FAMILIES if sign in one for other in one}

    def signs(*places: str) -> str:
        return "".join(sorted({sign for sign, place in uses if place in places}))

    return orthography._replace(
        inside=signs("first", "inside", "last"), first=signs("first"), last=signs("last")
    )


def _corrected(orthography: Orthography, letters: str) -> Orthography:
    uses, capitals = set[Use](), set[str]()
    for item in plain(letters).split():
        if item in (_DOTLESS, _DOTTED):
            orthography = orthography._replace(dotless_i=item == _DOTLESS)
        elif item.isalpha() and item.isupper():
            capitals |= set(item)
        elif (match := _EXAMPLE.fullmatch(item)) and all(
            _is_sign(one) and one not in "[]{}<>" for one in match[2]
        ):
            before, signs, after = match.groups()
            places = ["inside", *["first"] * (not before), *["last"] * (not after)]
            uses |= {(sign, place) for sign in signs for place in places}
        else:
            raise InputError(
                f"--letters: {item!r} is not a sign that can be a letter. Write a sign alone (:), or with an a for "
                f"the rest of the word (!a, a-a, a:); a capital that is not to be folded (N); or {_DOTLESS} or {_DOTTED}"
            )
    return _with_uses(orthography, uses)._replace(capitals="".join(sorted(capitals)))
