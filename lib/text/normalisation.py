"""Users' transcripts and text files as words: what the rest of the product asks of them."""

from collections.abc import Iterable, Iterator

from soundalike.spool import spooled
from soundalike.text.english import looks_english
from soundalike.text.orthography import ENGLISH, Orthography
from soundalike.text.sentences import raw_sentences
from soundalike.text.spelling import normalise

__all__ = ["is_english", "normalise", "read_sentences"]


def read_sentences(locations: Iterable[str], orthography: Orthography = ENGLISH) -> Iterator[list[str]]:
    """The normalised sentences of text files, or of folders of them.

    A file may be hard-wrapped prose, or hold a sentence or a paragraph a line.
    """
    for sentence in raw_sentences(locations):
        if words := orthography.words(sentence):
            yield words


def is_english(texts: Iterable[str]) -> bool:
    """Whether raw transcripts are English enough to be pronounced with CMUdict."""
    return looks_english(spooled(normalise(text, english=False) for text in texts))
