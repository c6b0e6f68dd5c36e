"""Text as people write it, shared out among the words that are said."""

import re
import unicodedata
from collections.abc import Sequence
from itertools import accumulate, pairwise

from soundalike.text.normalisation import normalise
from soundalike.text.sentences import ends_sentence
from soundalike.text.spoken import counterparts

_SYLLABLE = "\u3041-\u30fa\u3400-\u9fff\uf900-\ufaff\U00020000-\U0003ffff"  # each is a word, with no space
_OPENERS = "([\u2018\u201c\u3008\u300a\u300c\u300e\u3010\uff08"
_PIECE = re.compile(
    rf"(\s*)([!-~]++(?!\S)|[{_OPENERS}]*[{_SYLLABLE}][^\w\s{_OPENERS}]*|(?:(?![{_OPENERS}]*[{_SYLLABLE}])\S)+)"
)
# A sign that is said, or that begins or ends a name, is not punctuation.
_PARTS = re.compile(r"((?:(?![$£€₹¥#@]|[-\u2212.]\d)[\W_])*)(.*?)([^\w%$£€₹¥°+#]*)", re.DOTALL)


def pieces_of(text: str) -> list[tuple[str, bool]]:
    """Split at spaces and between Chinese or Japanese characters, each with whether a space comes before it."""
    return [(piece, bool(space) or not n) for n, (space, piece) in enumerate(_PIECE.findall(text))]


def written_forms(text: str, words: Sequence[str]) -> list[tuple[str, bool]]:
    """For each of a text's spoken words, what is written for it and whether a space comes before that.

    Of words that are written as one, all but the first have "". What nobody says stays with a neighbour,
    so the forms add up to the text.
    """
    pieces = pieces_of(text)
    english = normalise(text) == list(words)
    apart = [(w, n) for n, (piece, _) in enumerate(pieces) for w in normalise(piece, english=english)]
    places = _places(words, apart or [("", 0)], by_letter=not english)
    said = sorted(set(places))
    starts = [0]
    for before, place in pairwise(said):  # after a full stop, a label or a dash opens
        stops = (n + 1 for n in range(before, place) if ends_sentence(pieces[n][0]))
        starts.append(next(stops, place))
    runs = {place: pieces[a:b] for place, a, b in zip(said, starts, [*starts[1:], None], strict=False)}
    found = []
    for place in places:
        own = runs.pop(place, [])
        found.append(("".join(" " * spaced + piece for piece, spaced in own).lstrip(), not own or own[0][1]))
    return found


def _places(words: Sequence[str], apart: Sequence[tuple[str, int]], by_letter: bool) -> list[int]:
    """An orthography may end its words elsewhere than `normalise`, so there the letters are aligned."""
    others = [word for word, _ in apart]
    if not by_letter or set(words) <= set(others):
        return [apart[n][1] for n in counterparts(words, others)]
    owners = [place for word, place in apart for _ in word] or [0]
    letters = ["".join(filter(str.isalnum, word)).lower() or word for word in words]
    found = counterparts("".join(letters), "".join(others))
    return [owners[found[first]] for first in accumulate(map(len, letters[:-1]), initial=0)]


def punctuated(written: str) -> tuple[str, str, str]:
    """What comes before a written word, the word, and what comes after it."""
    match = _PARTS.fullmatch(written)
    assert match
    before, word, after = match.groups()
    while after and unicodedata.category(after[0]).startswith("M"):  # a vowel sign or a tone
        word, after = word + after[0], after[1:]
    return before, word, after
