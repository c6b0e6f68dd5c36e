"""A transducer's tokens: from text, to written words, and their plain letters."""

import unicodedata
from collections.abc import Sequence
from functools import cached_property, lru_cache
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np
import regex
from tokenizers import Tokenizer

PUNCTUATION = -1
_SPACE, _UNKNOWN = "\u2581", "<unk>"
_NOT_PLAIN = regex.compile(r"[^\p{L}\p{M}\p{N}']+")
_SPOKEN = regex.compile(r"[\p{L}\p{N}\p{Sc}%]")
_IN_WORD = regex.compile(r"[\p{L}\p{N}\p{Sc}%]|^[ '-]$")
_CYRILLIC = regex.compile(r"\p{Cyrillic}")


class TokenWord(NamedTuple):
    written: str
    first: int  # the place of its first token
    spoken: int  # the place after its last token that is not punctuation
    stop: int


def plain(text: str) -> str:
    """In lower case, with a space for each run of spaces and punctuation. An apostrophe stays."""
    return _NOT_PLAIN.sub(" ", unicodedata.normalize("NFC", text).lower().replace("\u2019", "'"))


def _script(letter: str) -> str:
    return unicodedata.name(letter, "").partition(" ")[0]


class Vocabulary:
    def __init__(self, path: Path, blank: int) -> None:
        self._tokenizer, self.blank = Tokenizer.from_file(str(path)), blank
        names = [self._tokenizer.id_to_token(token) or "<>" for token in range(blank)]
        self.unknown = names.index(_UNKNOWN) if _UNKNOWN in names else -1
        self.pieces = [
            "" if name[0] == "<" and name[-1] == ">" else name.replace(_SPACE, " ") for name in names
        ]
        self.tokens = lru_cache(1 << 16)(self._tokens)
        self.foreign = lru_cache(32)(self._foreign)

    @cached_property
    def plain(self) -> list[str]:
        """Each token's `plain` text."""
        return list(map(plain, self.pieces))

    @cached_property
    def by_plain(self) -> dict[str, list[int]]:
        found = dict[str, list[int]]()
        for token, text in enumerate(self.plain):
            found.setdefault(text, []).append(token)
        return found

    @cached_property
    def labels(self) -> np.ndarray:
        """int32 [tokens + 1]: one number for tokens that differ only in case, and `PUNCTUATION` for that."""
        firsts: dict[str, int] = {}
        labels = [
            firsts.setdefault(piece.lower(), token) if _IN_WORD.search(piece) else PUNCTUATION
            for token, piece in enumerate(self.pieces)
        ]
        return np.array([*labels, self.blank], np.int32)

    @cached_property
    def variants(self) -> np.ndarray:
        """int32 [tokens + 1]: the next token with the same label, or -1. A label is its first token."""
        following, last = np.full(self.blank + 1, -1, np.int32), dict[int, int]()
        for token, label in enumerate(self.labels.tolist()):
            if label in last:
                following[last[label]] = token
            last[label] = token
        return following

    @cached_property
    def opens_word(self) -> np.ndarray:
        """bool [tokens + 1]."""
        return np.array([piece.startswith(" ") for piece in self.pieces] + [False])

    def _tokens(self, word: str) -> tuple[int, ...]:
        """Of a written word. Signs that the model cannot write are left out."""
        ids = self._tokenizer.encode(word.replace("\u2019", "'"), add_special_tokens=False).ids
        return tuple(token for token in ids if token < self.blank and self.pieces[token])

    def _foreign(self, alphabet: str) -> np.ndarray:
        """The tokens with a letter that is not among these lower-case ones."""
        letters = set(alphabet)
        return np.flatnonzero([any(c.isalpha() and c not in letters for c in text) for text in self.plain])

    def in_other_scripts(self, text: str) -> np.ndarray:
        """The tokens of the scripts that this text lacks. The model takes a short clip for Russian now and then."""
        used = {_script(letter) for letter in text if letter.isalpha()}
        return self.foreign(
            "".join(letters for script, letters in self._scripts.items() if script in used or not used)
        )

    @cached_property
    def _scripts(self) -> dict[str, str]:
        letters = sorted(
            {c for text in self.plain for c in text if c.isalpha()}, key=lambda c: (_script(c), c)
        )
        return {script: "".join(own) for script, own in groupby(letters, _script)}

    def words(self, tokens: Sequence[int]) -> list[TokenWord]:
        """Split at spaces. Punctuation that stands alone joins the word before it, or else the one after."""
        pieces = [self.pieces[token] for token in tokens]
        starts = [n for n, piece in enumerate(pieces) if not n or piece.startswith(" ")]
        spoken = [bool(_SPOKEN.search(piece)) for piece in pieces]
        starts = [n for n, stop in zip(starts, [*starts[1:], None], strict=False) if any(spoken[n:stop])]
        words = []
        for first, stop in zip([0, *starts[1:]], [*starts[1:], len(pieces)], strict=True) if starts else ():
            own = pieces[first:stop]
            # The model has no token for the Russian capital Yo, and writes the unknown one for it.
            if self.unknown in tokens[first : first + 2] and _CYRILLIC.search("".join(own)):
                own[list(tokens[first:stop]).index(self.unknown)] = "\u0401"
            last = max(n for n in range(first, stop) if spoken[n])
            words.append(TokenWord("".join(own).strip(), first, last + 1, stop))
        return words
