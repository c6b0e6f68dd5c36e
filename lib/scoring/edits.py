"""Edit distance: which words pair up, and how many words or characters are wrong."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from rapidfuzz.distance import Editops, Levenshtein

from soundalike.text.spelling import has_no_spaces


@dataclass(frozen=True, slots=True)
class ErrorCounts:
    """The number of reference words, and of each kind of error made on them."""

    words: int = 0
    substitutions: int = 0
    deletions: int = 0
    insertions: int = 0

    def __add__(self, other: "ErrorCounts") -> "ErrorCounts":
        return ErrorCounts(
            self.words + other.words,
            self.substitutions + other.substitutions,
            self.deletions + other.deletions,
            self.insertions + other.insertions,
        )

    @property
    def errors(self) -> int:
        return self.substitutions + self.deletions + self.insertions

    @property
    def wer(self) -> float:
        """Errors per reference word. With no reference words it is the number of errors, as in jiwer."""
        return self.errors / max(self.words, 1)


def align_words(reference: Sequence[str], hypothesis: Sequence[str]) -> list[tuple[str | None, str | None]]:
    """Pair the words along a cheapest edit path. None faces a deleted or an inserted word.

    >>> align_words(["call", "two", "seven"], ["two", "eleven"])
    [('call', None), ('two', 'two'), ('seven', 'eleven')]
    """
    pairs: list[tuple[str | None, str | None]] = []
    for block in _edits(reference, hypothesis).as_opcodes():
        said = reference[block.src_start : block.src_end]
        heard = hypothesis[block.dest_start : block.dest_end]
        if block.tag == "delete":
            pairs.extend((word, None) for word in said)
        elif block.tag == "insert":
            pairs.extend((None, word) for word in heard)
        else:
            pairs.extend(zip(said, heard, strict=True))
    return pairs


def count_errors(reference: Sequence[str], hypothesis: Sequence[str]) -> ErrorCounts:
    """Count the edits on the path that `align_words` gives. Words are compared exactly."""
    tags = Counter(edit.tag for edit in _edits(reference, hypothesis))
    return ErrorCounts(len(reference), tags["replace"], tags["delete"], tags["insert"])


def count_character_errors(reference: Sequence[str], hypothesis: Sequence[str]) -> tuple[int, int]:
    """Errors and reference characters. A space between words is a character, in scripts that have them.

    >>> count_character_errors(["má", "ka"], ["maka"]), count_character_errors(["天", "气"], ["天气"])
    ((2, 5), (0, 2))
    """
    said, heard = (
        "".join(word if has_no_spaces(word) else f" {word} " for word in words).replace("  ", " ").strip()
        for words in (reference, hypothesis)
    )
    return Levenshtein.distance(said, heard), len(said)


def _edits(reference: Sequence[str], hypothesis: Sequence[str]) -> Editops:
    # rapidfuzz compares items by hash; numbering the words rules out collisions.
    numbers = {word: number for number, word in enumerate({*reference, *hypothesis})}
    return Levenshtein.editops([numbers[word] for word in reference], [numbers[word] for word in hypothesis])
