"""A user's own spellings, such as "GitHub", "3M" and "$2.50", as their transcripts show them."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

from soundalike.text.cmu import cmu_entries
from soundalike.text.marks import without_marks
from soundalike.text.numerals import DIGIT_WORDS, NUMBER_WORDS
from soundalike.text.orthography import Orthography
from soundalike.text.sentences import ends_sentence
from soundalike.text.spelling import has_no_spaces
from soundalike.text.written import pieces_of, punctuated

Spoken = tuple[str, ...]
_HABIT = 3  # times that make a spelling of an ordinary word a habit, if it is hardly ever written plainly
_BARE = re.compile(r"[a-z' ]*|[A-Z' ]*")
_TITLE = re.compile(r"(?i)(?:mrs?|ms|dr|st|mt|prof|capt)\.?")
_DOTTED = re.compile(r"(?i)(?:[^\W\d]\.)+[^\W\d]|etc|vs|jr")
_RUN_ON = re.compile(r"--|\.\.|[^\W\d][,;!?\u2014…]")  # punctuation with no space after it


class _Token(NamedTuple):
    spoken: Spoken
    form: str | None  # None where its capital may only begin a sentence
    parted: bool  # from the token before, by punctuation
    plain: bool  # whether its form is just what is said

    @classmethod
    def of(cls, spoken: Spoken, form: str | None, parted: bool = True) -> "_Token":
        return cls(spoken, form, parted, form == " ".join(spoken))


@dataclass
class Usage:
    """How texts write words. Counts add up, in any order."""

    forms: Counter[tuple[Spoken, str]] = field(default_factory=Counter)  # that are not plain
    contexts: Counter[tuple[Spoken, str]] = field(default_factory=Counter)  # with a word on each side
    plain: Counter[tuple[Spoken, bool]] = field(default_factory=Counter)  # by whether the text has capitals

    def __add__(self, other: "Usage") -> "Usage":
        return Usage(self.forms + other.forms, self.contexts + other.contexts, self.plain + other.plain)


def count_forms(texts: Iterable[str], orthography: Orthography) -> Usage:
    usage = Usage()
    for text in texts:
        tokens = [] if _BARE.fullmatch(text) else _tokens(text, orthography)
        for first, stop in _marked(tokens):
            spoken = tuple(word for token in tokens[first:stop] for word in token.spoken)
            form = " ".join(token.form or "" for token in tokens[first:stop])
            before = tokens[first - 1].spoken[-1] if first else ""
            after = tokens[stop].spoken[0] if stop < len(tokens) else ""
            usage.forms[spoken, form] += 1
            usage.contexts[(before, *spoken, after), form] += 1
    return usage


def count_plain(texts: Iterable[str], orthography: Orthography, phrases: Collection[Spoken]) -> Usage:
    """How often these are written just as they are normalised."""
    usage, longest = Usage(), _longest(phrases)
    for text in texts:
        words = [token.spoken[0] if token.plain else "" for token in _tokens(text, orthography)]
        capitals = not (text.islower() or text.isupper())
        for n in [n for n, word in enumerate(words) if word in longest]:
            for stop in range(n + 1, min(n + longest[words[n]], len(words)) + 1):
                if (phrase := tuple(words[n:stop])) in phrases:
                    usage.plain[phrase, capitals] += 1
    return usage


class Spelling(NamedTuple):
    form: str
    words: int  # how many spoken ones it stands for
    distinctive: bool  # enough to overrule another recogniser's spelling


class Truecaser:
    """An ordinary word keeps its plain form unless the texts mostly write it otherwise: "May" proves little."""

    def __init__(self, usage: Usage, orthography: Orthography) -> None:
        self._usage, self.english = usage, orthography.english
        self._forms, self._contexts = _commonest(usage.forms), _commonest(usage.contexts)
        self._longest = _longest(self._forms)

    def spelling(self, spoken: str) -> str | None:
        """The user's own way to write a normalised word or phrase, if they have one."""
        found = self.at(words, 0, alone=True) if (words := spoken.split()) else ()
        return next((one.form for one in found if one.words == len(words)), None)

    def at(self, words: Sequence[str], first: int, *, alone: bool = False) -> Iterator[Spelling]:
        """The spellings of words that start there, longest first. ``alone`` ignores what is around them."""
        for stop in range(min(first + self._longest.get(words[first], 0), len(words)), first, -1):
            spoken, before = tuple(words[first:stop]), words[first - 1] if first else ""
            after = words[stop] if stop < len(words) else ""
            if not alone and (form := self._contexts.get((before, *spoken, after))):
                yield Spelling(form, len(spoken), True)
            elif (form := self._forms.get(spoken)) and not _within_number(form, before, spoken, after):
                yield from self._judged(spoken, form)
        if self.english and words[first].endswith("'s") and (name := words[first][:-2]):
            own = self.at([name], 0, alone=True)
            yield from (one._replace(form=one.form + "'s") for one in own if one.form[-1].isalpha())

    def _judged(self, spoken: Spoken, form: str) -> Iterator[Spelling]:
        """Texts without capitals say nothing against a form that could be no ordinary word."""
        times, against = self._usage.forms[spoken, form], self._usage.plain[spoken, True]
        if self._is_unmistakable(spoken, form):
            if times >= against:
                yield Spelling(form, len(spoken), True)
        elif times > (against := against + self._usage.plain[spoken, False]) and not _TITLE.fullmatch(form):
            yield Spelling(form, len(spoken), times >= _HABIT * (1 + 3 * against))

    def _is_unmistakable(self, spoken: Spoken, form: str) -> bool:
        """Such as "iPhone", "3M", "New York", or a name that is in no dictionary."""
        if form.islower():
            return bool(re.search(r"[^\W\d]\d", form))
        if form not in (form.upper(), form.capitalize()) or (form.isupper() and re.search(r"[\d&+#]", form)):
            return True
        return self.english and form.lower() == spoken[0] and spoken[0] not in cmu_entries()


def with_dot(written: str) -> tuple[str, str, str]:
    """As `punctuated`, but an abbreviation's dot is part of it."""
    before, form, after = punctuated(written)
    if after.startswith(".") and (_TITLE.fullmatch(form) or _DOTTED.fullmatch(form)):
        return before, form + ".", after[1:]
    return before, form, after


def _tokens(text: str, orthography: Orthography) -> list[_Token]:
    tokens, opens, parted, shouted = list[_Token](), True, False, text.isupper()
    for piece, _ in pieces_of(without_marks(text, english=orthography.english)):
        own, opens, parted = _piece_tokens(orthography, piece, opens, parted, shouted)
        tokens += own
    return tokens


@lru_cache(1 << 17)  # all of a store's texts are read when it is opened, and most of their pieces recur
def _piece_tokens(
    orthography: Orthography, piece: str, opens: bool, parted: bool, shouted: bool
) -> tuple[list[_Token], bool, bool]:
    """Also whether the next piece opens a sentence, and whether punctuation parts it from this one."""
    before, form, after, spoken = _parsed(piece, orthography)
    if not form:
        tokens = [_Token.of((word,), word) for word in spoken]
    elif shouted and not any(map(str.isdigit, form)):
        tokens = [_Token.of(spoken, form.lower())]
    elif (opens or before.strip("([")) and _has_initial_capital(form) and not _TITLE.fullmatch(form):
        tokens = [_Token.of(spoken, None if form.lower() == spoken[0] else form.lower())]
    else:
        tokens = [_Token.of(spoken, form, parted or bool(before))]
    opens = (ends_sentence(piece) and bool(after)) or ":" in after or (opens and not spoken)
    return tokens, opens, bool(after) or not spoken


def _has_initial_capital(form: str) -> bool:
    return form[0].isupper() and form == form.capitalize() and not any(map(str.isdigit, form))


def _parsed(piece: str, orthography: Orthography) -> tuple[str, str, str, Spoken]:
    """Punctuation, the form, punctuation, and what is said. What is no spelling of those words has no form."""
    before, form, after = with_dot(piece.replace("\u2019", "'") if orthography.english else piece)
    spoken = tuple(orthography.words(piece))
    is_spelling = spoken and tuple(orthography.words(form)) == spoken
    return (
        before,
        form if is_spelling and not (has_no_spaces(form) or _RUN_ON.search(form)) else "",
        after,
        spoken,
    )


def _marked(tokens: Sequence[_Token]) -> Iterator[tuple[int, int]]:
    """Each token that is not plain, and each run of capitalised ones: a name."""
    name = range(0)
    for n in [n for n, token in enumerate(tokens) if token.form and not token.plain]:
        yield n, n + 1
        if (tokens[n].form or "")[0].isupper():
            goes_on = name and name.stop == n and not tokens[n].parted
            if not goes_on and len(name) > 1:
                yield name.start, name.stop
            name = range(name.start if goes_on else n, n + 1)
    if len(name) > 1:
        yield name.start, name.stop


def _within_number(form: str, before: str, spoken: Spoken, after: str) -> bool:
    """The "six" of "twenty six" is not "6". Single digits may stand in a row."""
    pairs = ((before, spoken[0]), (spoken[-1], after))
    return any(map(str.isdigit, form)) and any(
        NUMBER_WORDS.issuperset(pair) and not (len(spoken) == 1 and DIGIT_WORDS.issuperset(pair))
        for pair in pairs
    )


def _commonest(counts: Counter[tuple[Spoken, str]]) -> dict[Spoken, str]:
    return dict(sorted(counts, key=lambda key: (counts[key], key)))


def _longest(phrases: Iterable[Spoken]) -> dict[str, int]:
    """The length of the longest that starts with each word."""
    return {phrase[0]: len(phrase) for phrase in sorted(phrases, key=len)}
