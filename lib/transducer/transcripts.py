"""Force a transcript through the transducer, and note where the model wrote something else.

Where the two agree, the model's own tokens stand, with its capitals and punctuation. So a transcript that is
all capitals, or has no punctuation, does not teach that style.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from rapidfuzz.distance import Indel, Levenshtein

from soundalike.errors import UnalignableError
from soundalike.text.orthography import Orthography
from soundalike.text.sentences import ends_sentence
from soundalike.text.spoken import spoken_words
from soundalike.text.written import punctuated
from soundalike.transducer.alignment import ForcedPath, Lattice, force, token_limits
from soundalike.transducer.network import Network
from soundalike.transducer.search import AlphabetScorer, Emission, SearchSettings, search
from soundalike.transducer.tokens import Vocabulary, plain
from soundalike.transducer.words import PathWord, path_words

# These were chosen on the training speakers of four corpora.
MISFIT_LIMIT = 0.6  # a greater misfit shows a wrong text
# A text needs no closer look if it shares so many of its letters with the recognised words, or costs so few nats
# in all, or so few for each letter once those shared are discounted.
_ALIKE, _CHEAP, _CHEAP_LETTER = 0.57, 22.0, 0.5
_STRAY = 12  # frames by which a token may stray from its place, when the frames are out of order
_MOST_CELLS = 150  # for each frame; a text that needs more shares next to no letters with its audio
_PAUSE = 1  # frames on each side of a word, within which another counts as overlapping it


class AlignedWord(NamedTuple):
    written: str  # as it was forced, with its punctuation
    heard: str  # the plain text that the model wrote there: the word's own, if it was right
    start: int  # frames
    end: int
    tokens: range
    log_probability: float


class AlignedTranscript(NamedTuple):
    path: ForcedPath
    words: list[AlignedWord]
    misfit: float  # 0 for a text that plainly fits, and about 1 for one that has nothing to do with its audio


class _Difference(NamedTuple):
    """A run of written words of the text, and the recognised words that stand for it."""

    text: range
    heard: range
    agree: bool


def align_transcript(
    network: Network, frames: np.ndarray, text: str, orthography: Orthography
) -> AlignedTranscript:
    vocabulary = network.vocabulary
    (result,) = search(
        network, [frames], [[AlphabetScorer(vocabulary.in_other_scripts(text), 50.0)]], SearchSettings()
    )
    heard = path_words(vocabulary, result.path)
    chosen = list(_words_to_force(vocabulary, text, heard, result.path, orthography))
    tokens = [token for _, own, _ in chosen for token in own]
    if not tokens:
        raise UnalignableError("the model cannot write any letter of its text")
    (predictions,) = network.predict_along([network.start], [tokens])
    lattice = Lattice(frames, tokens, predictions, *token_limits(network, tokens, result.path, len(frames)))
    if len(tokens) > 3 * len(frames) or lattice.bands[1].sum() > _MOST_CELLS * len(frames):
        raise UnalignableError("its text does not fit its audio")
    (path,) = force(network, [lattice])
    words = list(_timed(vocabulary, chosen, path, heard, len(frames)))
    sides = orthography.words(text), orthography.words(" ".join(word.written for word in heard))
    likeness, letters = Indel.normalized_similarity(*map("".join, sides)), sum(map(len, sides[0])) + 4
    plainly_fits = (
        likeness > _ALIKE or path.cost < _CHEAP or (1 - likeness) * path.cost < _CHEAP_LETTER * letters
    )
    return AlignedTranscript(
        path, words, 0.0 if plainly_fits else path.cost / _cost_by_chance(network, lattice, path)
    )


def _cost_by_chance(network: Network, lattice: Lattice, path: ForcedPath) -> float:
    """Of the same tokens on the frames run backwards. A text that surprises the model still fits its own audio better."""
    frames, at = lattice.frames, path.frame[path.token != network.vocabulary.blank]
    middle, last = (at[0] + at[-1]) // 2, len(frames) - 1
    backwards = frames[(2 * middle - np.arange(len(frames))) % len(frames)]
    limits = (at - _STRAY).clip(0, last), (at + _STRAY).clip(0, last)
    return force(network, [Lattice(backwards, lattice.tokens, lattice.predictions, *limits)])[0].cost


def _words_to_force(
    vocabulary: Vocabulary,
    text: str,
    heard: Sequence[PathWord],
    path: Sequence[Emission],
    orthography: Orthography,
) -> Iterator[tuple[str, Sequence[int], range | None]]:
    """Each word, its tokens, and for a correction the recognised words that its run replaces."""
    written, opens = _said_words(text, orthography), True
    styled = not (text.isupper() or text.islower())
    for own, others, agree in _differences(written, [word.written for word in heard], orthography):
        replaced = heard[others.start : others.stop]
        if agree:
            found = [(word.written, [one.token for one in path[word.first : word.stop]]) for word in replaced]
        else:
            forms = written[own.start : own.stop]
            forms = forms if styled else _in_models_style(forms, replaced, opens, orthography.english)
            found = [(form, list(vocabulary.tokens(form))) for form in forms]
        for form, tokens in found:
            if vocabulary.words(tokens):
                yield form, tokens, None if agree else others
                opens = ends_sentence(form)


def _said_words(text: str, orthography: Orthography) -> list[str]:
    """The text's written words, less marks such as [noise] and punctuation that stands alone."""
    written = text.replace("\u2014", "\u2014 ").replace("--", "\u2014 ").split()
    return [
        written[place] for place in dict.fromkeys(place for _, place in spoken_words(written, orthography))
    ]


def _differences(
    text: Sequence[str], heard: Sequence[str], orthography: Orthography
) -> Iterator[_Difference]:
    """Written words are compared as they are spoken, so "52" agrees with "fifty two"."""
    sides = [spoken_words(side, orthography) for side in (text, heard)]
    starts = [
        {n: place for n, (_, place) in enumerate(side) if not n or side[n - 1][1] != place}
        | {len(side): len(own)}
        for side, own in zip(sides, (text, heard), strict=True)
    ]
    spoken = [[word for word, _ in side] for side in sides]
    cuts = {(0, 0), (len(spoken[0]), len(spoken[1]))}
    for a, b, size in Levenshtein.editops(*spoken).as_matching_blocks():
        cuts |= {(a + n, b + n) for n in range(size + 1) if a + n in starts[0] and b + n in starts[1]}
    for (a, b), (c, d) in pairwise(sorted(cuts)):
        own, others = range(starts[0][a], starts[0][c]), range(starts[1][b], starts[1][d])
        yield _Difference(own, others, spoken[0][a:c] == spoken[1][b:d])


def _in_models_style(
    forms: Sequence[str], replaced: Sequence[PathWord], opens: bool, english: bool
) -> list[str]:
    """Words of a text with no case take the first capital and the last punctuation of those that they replace."""
    forms = [form.lower() for form in forms]
    if english:
        spelled = len(forms) > 1 and all(len(form) == 1 for form in forms)
        forms = [
            form.capitalize()
            if form.startswith("i'") or (len(form) == 1 and (form != "a" or spelled))
            else form
            for form in forms
        ]
    if forms and (opens or (replaced and replaced[0].written.istitle() and len(replaced[0].written) > 3)):
        forms[0] = forms[0].capitalize()
    if forms and replaced and not punctuated(forms[-1])[2]:
        forms[-1] += punctuated(replaced[-1].written)[2]
    return forms


def _timed(
    vocabulary: Vocabulary,
    chosen: Sequence[tuple[str, Sequence[int], range | None]],
    path: ForcedPath,
    heard: Sequence[PathWord],
    frames: int,
) -> Iterator[AlignedWord]:
    steps = np.flatnonzero(path.token != vocabulary.blank)
    columns = (
        column[steps].tolist() for column in (path.token, path.frame, path.duration, path.log_probability)
    )
    emissions = [
        Emission(token, frame, d, chance, chance, None)
        for token, frame, d, chance in zip(*columns, strict=True)
    ]
    first = 0
    for form, tokens, replaced in chosen:
        own = path_words(vocabulary, emissions[first : first + len(tokens)])
        start, end, text = own[0].start, min(own[-1].end, frames), plain(form).strip()
        if replaced is not None:
            others = heard[replaced.start : replaced.stop]
            near = [one for one in others if start - _PAUSE < (one.start + one.end) / 2 < end + _PAUSE]
            near = near or [one for one in others if one.start < end and one.end > start]
            text = " ".join(one.text for one in near)
        chance = sum(one.log_probability for one in own)
        yield AlignedWord(form, text, start, end, range(first, first + len(tokens)), chance)
        first += len(tokens)
