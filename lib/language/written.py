"""Text as people write it, shared out among the words that are said."""

import re
import unicodedata
from collections.abc import Sequence
from itertools import pairwise

from soundalike.language.sentences import ends_sentence
from soundalike.language.spoken import counterparts
from soundalike.language.text import normalise

_SYLLABLE = "\u3041-\u30fa\u3400-\u9fff\uf900-\ufaff\U00020000-\U0003ffff"  # each is a word, with no space
_OPENERS = "([\u2018\u201c\u3008\u300a\u300c\u300e\u3010\uff08"
_PIECE = re.compile(
    rf"(\s*)([{_OPENERS}]*[{_SYLLABLE}][^\w\s{_OPENERS}]*|(?:(?![{_OPENERS}]*[{_SYLLABLE}])\S)+)"
)
# A sign that is said, or that begins or ends a name, is not punctuation.
_PARTS = re.compile(r"((?:(?![$£€₹¥#@]|[-\u2212.]\d)[\W_])*)(.*?)([^\w%$£€₹¥°+#]*)", re.DOTALL)


def written_forms(text: str, words: Sequence[str]) -> list[tuple[str, bool]]:
    """For each of a text's spoken words, what is written for it and whether a space comes before that.

    Of words that are written as one, all but the first have "". What nobody says stays with a neighbour,
    so the forms add up to the text.
    """
    pieces = [(piece, bool(space) or not n) for n, (space, piece) in enumerate(_PIECE.findall(text))]
    english = normalise(text, english=False) != list(words)  # numbers were read aloud
    apart = [(w, n) for n, (piece, _) in enumerate(pieces) for w in normalise(piece, english=english)]
    places = [apart[n][1] if apart else 0 for n in counterparts(words, [word for word, _ in apart])]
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


def punctuated(written: str) -> tuple[str, str, str]:
    """What comes before a written word, the word, and what comes after it."""
    match = _PARTS.fullmatch(written)
    assert match
    before, word, after = match.groups()
    while after and unicodedata.category(after[0]).startswith("M"):  # a vowel sign or a tone
        word, after = word + after[0], after[1:]
    return before, word, after
