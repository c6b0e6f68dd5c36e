"""Which written word each spoken word comes from: "$2.50" is four of them, and "[noise]" none."""

from collections.abc import Sequence

from rapidfuzz.distance import Levenshtein

from soundalike.text.orthography import Orthography


def spoken_words(written: Sequence[str], orthography: Orthography) -> list[tuple[str, int]]:
    """What the orthography makes of the whole text, each word with the place of its written one. Places never fall."""
    whole = orthography.words(" ".join(written))
    apart = [(word, place) for place, one in enumerate(written) for word in orthography.words(one)]
    places = [place for _, place in apart] or [0]
    return [
        (word, places[n])
        for word, n in zip(whole, counterparts(whole, [word for word, _ in apart]), strict=True)
    ]


def counterparts(words: Sequence[str], others: Sequence[str]) -> list[int]:
    """For each word, the place among ``others`` of the one that it is aligned with, or else of the one before."""
    found = [0] * len(words)
    for edit in Levenshtein.opcodes(words, others):
        for n in range(edit.src_end - edit.src_start):
            found[edit.src_start + n] = max(0, min(edit.dest_start + n, edit.dest_end - 1))
    return found
