from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from soundalike.hmm.language import g2p
from soundalike.hmm.language.g2p import G2P
from soundalike.hmm.language.pronounce import pronounce
from soundalike.text.lexicon import Lexicon, cmudict
from soundalike.text.orthography import ENGLISH, PLAIN

ONSETS = {"b": "b", "ch": "tʃ", "l": "l", "x": "k s", "h": "", "m": "m", "t": "t"}
SYLLABLES = {onset + vowel: (*phones.split(), vowel) for onset, phones in ONSETS.items() for vowel in "aio"}


def regular_language(syllables):
    words = product(SYLLABLES, repeat=syllables)
    return {"".join(word): (sum((SYLLABLES[each] for each in word), ()),) for word in words}


def said(result):
    return {word: " | ".join(map(" ".join, ways)) for word, ways in result.lexicon.pronunciations.items()}


def test_english_words_that_follow_from_known_ones_are_not_guesses():
    expected = {
        "naïve": "N AY IY V",
        "giraffe's": "JH ER AE F S",
        "ostrich's": "AO S T R IH CH IH Z",
        "yawns": "Y AO N Z",
        "big-cat": "B IH G K AE T",
        "b12": "B IY T W EH L V",
    }
    result = pronounce(expected, lexicon=None, orthography=ENGLISH)
    assert said(result) == expected
    assert not result.guessed and not result.missing


def test_the_users_lexicon_comes_first_then_cmudict_then_g2p():
    own = Lexicon(
        {"tomato": (("T", "AH", "M", "AA", "T", "OW"),), "zorp": (("Z", "UW", "P"),), "x": (("K",),)}
    )
    result = pronounce(["tomato", "zorps", "cat", "blimpton", "xkcd", "你"], lexicon=own, orthography=PLAIN)
    assert said(result) == {
        "tomato": "T AH M AA T OW",
        "zorps": "Z UW P S",
        "cat": "K AE T",
        "blimpton": "B L IH M P T AH N",
        "xkcd": "EH K S K EY S IY D IY",
    }
    assert result.guessed == {"blimpton", "xkcd"}
    assert result.missing == {"你"} and isinstance(result.missing, frozenset)


def test_another_phone_set_trains_its_own_g2p():
    own = Lexicon(regular_language(2))
    result = pronounce(["baba", "choxiha", "málo", "quiz"], lexicon=own, orthography=ENGLISH)
    assert said(result) == {"baba": "b a b a", "choxiha": "tʃ o k s i a", "málo": "m a l o"}
    assert (result.guessed, result.missing) == ({"choxiha", "málo"}, {"quiz"})


def test_letters_are_the_units_of_a_language_without_a_lexicon():
    result = pronounce(["mae'r", "ŵy", "कि", "한", "'"], lexicon=None, orthography=PLAIN)
    assert said(result) == {"mae'r": "m a e r", "ŵy": "ŵ y", "कि": "क ि", "한": "\u1112 \u1161 \u11ab"}
    assert (result.guessed, result.missing) == (set(), {"'"})


entries = st.dictionaries(
    st.text("abé한'", min_size=1, max_size=4),
    st.lists(st.sampled_from(["p", "a1", "ʃ"]), min_size=1, max_size=14).map(lambda way: (tuple(way),)),
    max_size=5,
)


@given(entries, st.lists(st.text("abé한'z", max_size=6), max_size=4))
def test_every_word_is_pronounced_or_missing(entries, words):
    own = Lexicon(entries)
    result = pronounce(words, lexicon=own, orthography=PLAIN)
    assert sorted([*result.lexicon.pronunciations, *result.missing]) == sorted(set(words))
    assert set(result.lexicon.units) <= set(own.units)
    assert all(ways and all(ways) for ways in result.lexicon.pronunciations.values())


def test_the_beam_search_finds_what_exhaustive_search_finds():
    known = cmudict().pronunciations
    model = G2P.train(Lexicon({word: known[word] for word in list(known)[::40]}))
    for word in ["bap", "vix", "fum", "keb", "dyl"]:
        choices = [[each for each in model.model.words[1:] if each[0] == letter] for letter in reversed(word)]
        paths = list(product(*choices))
        best = paths[model.model.text_costs(paths).reshape(len(paths), -1).sum(axis=1).argmin()]
        assert model.guess(word) == tuple(phone for each in reversed(best) for phone in each.split()[1:])


def test_word_error_on_held_out_english():
    entries = list(cmudict().pronunciations.items())
    model = G2P.train(Lexicon(dict(entries[::4])))
    assert np.mean([model.guess(word) not in ways for word, ways in entries[2::200]]) < 0.45


@pytest.fixture
def large_lexicon(tmp_path, monkeypatch):
    monkeypatch.setenv("SOUNDALIKE_CACHE", str(tmp_path / "cache"))
    return Lexicon(regular_language(3))


def test_a_model_is_trained_once_and_again_if_its_file_is_damaged(large_lexicon, tmp_path, monkeypatch):
    trained = G2P.cached(large_lexicon).model.to_arrays()
    (file,) = (tmp_path / "cache" / "g2p").iterdir()
    file.write_bytes(file.read_bytes()[:1000])
    np.testing.assert_equal(G2P.cached(large_lexicon).model.to_arrays(), trained)
    monkeypatch.delattr(g2p, "align")
    np.testing.assert_equal(G2P.cached(large_lexicon).model.to_arrays(), trained)


def test_a_cache_that_cannot_be_written_is_no_obstacle(large_lexicon, tmp_path):
    (tmp_path / "cache").write_text("a file in the way")
    assert G2P.cached(large_lexicon).guess("xa") == ("k", "s", "a")
