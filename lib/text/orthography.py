"""A corpus's own way of writing: which signs are letters, how case folds, and where words end."""

import json
import re
import unicodedata
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple, Self

from soundalike.errors import StoreError
from soundalike.text.marks import without_marks
from soundalike.text.spelling import letters_of, normalise, plain, scripts, words_of_any_script

TONE_LETTERS = "˥˦˧˨˩"
SILENT = frozenset("-=_.~+·‿\u2010\u2011\ua78a\u02c8\u02cc\u200c\u200d")  # boundaries, stress and joiners

_DASH = re.compile("--+")
_MODIFIERS = frozenset(":\ua789\u02d0\u02d1\u02c0\u05f3")  # length, glottalisation, Hebrew's geresh
# By class.
_VOWEL_SIGNS = frozenset({*range(10, 21), *range(27, 33), 35, 36, 84, 91, 103, 118, 129, 130, 132})


class Orthography(NamedTuple):
    """The defaults are the rules of a store that has none of its own."""

    english: bool
    inside: str = ""  # signs that are letters between two others
    first: str = ""  # those of them that may begin a word
    last: str = ""  # and end one
    capitals: str = ""  # that are letters of their own, and are not folded
    dotless_i: bool = False  # I is the capital of the i with no dot, as in Turkish
    joined_marks: bool = False  # a letter with its marks is one unit
    whole_words: str = ""  # a lexicon's words in scripts without spaces, with a space between them

    def words(self, text: str) -> list[str]:
        """As `normalise`, but by these rules.

        >>> Orthography(False, inside="!:", first="!").words("!Xoo: ka:ra!")
        ['!xoo', 'ka:ra']
        """
        if not (self.inside or self.capitals or self.dotless_i or self.whole_words):
            return normalise(text, english=self.english)
        text = _DASH.sub(" ", without_marks(plain(text), english=False))
        if self.dotless_i and "I" not in self.capitals:
            text = text.replace("I", "\u0131")
        if self.capitals:
            text = re.sub(f"[^{self.capitals}]+", lambda others: others[0].lower(), text)
        text = unicodedata.normalize("NFC", text if self.capitals else text.lower())
        pattern = scripts(self.inside, self.first, self.last).word
        if self.whole_words:
            return [word for run in _runs(text, pattern) for word in _fewest_words(run, self.whole_words)]
        return list(words_of_any_script(text, pattern))

    def units(self, word: str) -> tuple[str, ...]:
        """What a word is said with when there is no lexicon. A vowel sign, or a part of a Korean syllable, is one.

        >>> Orthography(False, inside="-:˥", last=":˥", joined_marks=True).units("ka:-ma˥")
        ('k', 'a:', 'm', 'a˥')
        """
        if not self.joined_marks:
            return tuple(one for one in letters_of(word) if unicodedata.category(one)[0] in "LMN")
        units: list[str] = []
        for sign in letters_of(word):
            # An apostrophe that never begins a word is an elision or an ejective, not a sound of its own.
            if units and sign not in SILENT and (_is_mark(sign) or (sign == "'" and sign not in self.first)):
                units[-1] += sign
            elif sign not in SILENT:
                units.append(sign)
        return tuple(units)

    def to_bytes(self) -> bytes:
        return json.dumps(self._asdict()).encode()

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        try:
            return cls(**json.loads(data))
        except (ValueError, TypeError) as error:
            raise StoreError(f"the store's orthography cannot be read: {error}") from error


ENGLISH, PLAIN = Orthography(True), Orthography(False)


def _is_mark(sign: str) -> bool:
    if kind := unicodedata.combining(sign):
        return kind not in _VOWEL_SIGNS
    raised = unicodedata.decomposition(sign).startswith(("<super>", "<sub>"))
    return raised or sign in _MODIFIERS or unicodedata.category(sign) == "Sk"


def _runs(text: str, word: Any) -> Iterator[list[str]]:
    """The pieces that words can be made of, for each stretch with no space or punctuation."""
    run, end, known = list[str](), 0, scripts()
    for match in word.finditer(text):
        if run and match.start() > end:
            yield run
            run = []
        run += known.cluster.findall(match[0]) if known.unspaced.match(match[0]) else [match[0]]
        end = match.end()
    yield run


def _fewest_words(pieces: list[str], whole_words: str) -> list[str]:
    """The cut that leaves the fewest pieces outside the lexicon, and then has the fewest words."""
    listed, longest = _listed(whole_words)
    best = [(0, 0, 0)]  # up to each piece: unknown pieces, words, and where the last word begins
    for end in range(1, len(pieces) + 1):
        ways = [(best[-1][0] + 1, best[-1][1] + 1, end - 1)]
        for start in range(max(0, end - longest), end):
            if "".join(pieces[start:end]) in listed:
                ways.append((best[start][0], best[start][1] + 1, start))
        best.append(min(ways))
    words, end, joining = list[str](), len(pieces), False
    while end:
        word, end = "".join(pieces[best[end][2] : end]), best[end][2]
        # A Chinese character is a word by itself; unknown Thai letters make one together.
        unknown = word not in listed and bool(scripts().unspaced.match(word))
        words.append(word + words.pop() if unknown and joining else word)
        joining = unknown
    return words[::-1]


@lru_cache(4)
def _listed(whole_words: str) -> tuple[frozenset[str], int]:
    words = frozenset(whole_words.split(" "))
    return words, max(map(len, words))
