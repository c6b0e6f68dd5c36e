from itertools import product

import numpy as np
import pytest

from soundalike.hmm.acoustics.states import States
from soundalike.hmm.decode.first_pass import HmmDecoder, SearchSettings
from soundalike.hmm.decode.lattice import best_path
from soundalike.hmm.language.kneser_ney import train
from soundalike.hmm.language.new_words import is_letter, position_of, unit_of, with_letters, words_among

TEXT = [["ba", "bá", "aba"], ["ba", "abá"], ["bab", "ba"]]
KNOWN = train(TEXT)
OPEN = with_letters(KNOWN, [tuple(word) for word in KNOWN.words[1:]], 1.5)


def tokens(word):
    places = [(n == 0) + 2 * (n == len(word) - 1) for n in range(len(word))]
    letters = {(position_of(token), unit_of(token)): token for token in OPEN.words if is_letter(token)}
    return [letters[pair] for pair in zip(places, word, strict=True)]


def test_known_words_keep_their_costs():
    np.testing.assert_array_equal(OPEN.text_costs(TEXT), KNOWN.text_costs(TEXT))


def test_new_words_share_the_probability_that_they_are_given():
    words = ("".join(letters) for length in range(2, 7) for letters in product("abá", repeat=length))
    chances = {word: np.exp(-OPEN.word_costs(["?", *tokens(word)])[1:-1].sum()) for word in words}
    assert 0.4 < sum(chances.values()) / np.exp(-1.5) <= 1
    assert chances["babá"] > 10 * chances["áááb"] > 0


def test_a_new_word_cannot_be_left_unfinished_or_begun_in_its_middle():
    first, middle, last = tokens("bab")
    assert np.isfinite(OPEN.word_costs([first, middle, last, "ba"])).all()
    for wrong in ([first, "ba"], [middle, last], [first, first], [first, middle]):
        assert np.isinf(OPEN.word_costs(wrong)).any()


@pytest.mark.parametrize("said", ["ba abab ba", "ba aba", "báb"])
def test_the_first_pass_spells_what_the_lexicon_lacks(said):
    states = States.untied(list("abá"), 2)
    units = [states.unit_ids.get(letter, 0) for letter in said]
    scores = 30 * np.eye(states.count, dtype="f")[[2 * unit + part for unit in units for part in (0, 0, 1)]]
    lexicon = {word: [list(word)] for word in KNOWN.words[1:]}
    lattice = HmmDecoder(lexicon, OPEN, states).decode(scores, SearchSettings(beam=25))
    found = [OPEN.words[n] for n in lattice.words(best_path(lattice, lattice.acoustic + lattice.language))]
    assert [word for word, _ in words_among(found)] == said.split()
    assert any(map(is_letter, found)) == (not set(said.split()) <= lexicon.keys())


def test_korean_letters_join_into_syllables():
    assert [word for word, _ in words_among(["\0001\u1112", "\0000\u1161", "\0002\u11ab"])] == ["한"]
