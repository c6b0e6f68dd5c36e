from hypothesis import given
from hypothesis import strategies as st

from soundalike.text.normalisation import normalise
from soundalike.text.orthography import Orthography
from soundalike.text.spoken import counterparts, spoken_words


def test_each_spoken_word_knows_its_written_one():
    found = spoken_words(["[noise]", "Dr.", "Lee", "paid", "$2.50", "--", "twice."], Orthography(True))
    assert found == [
        ("doctor", 1),
        ("lee", 2),
        ("paid", 3),
        *((w, 4) for w in ["two", "dollars", "fifty", "cents"]),
        ("twice", 6),
    ]


def test_a_word_with_no_counterpart_goes_with_the_one_before():
    assert counterparts(list("xabyc"), list("abc")) == [0, 0, 1, 1, 2]
    assert counterparts(list("ab"), []) == [0, 0]


@given(
    st.lists(
        st.sampled_from(["$5", "million", "St.", "John's", "(laughs", "loudly)", "1999,", "%", "a-b", "天"])
    ),
    st.booleans(),
)
def test_the_words_are_those_of_the_whole_text_in_order(written, english):
    found = spoken_words(written, Orthography(english))
    places = [place for _, place in found]
    assert [word for word, _ in found] == normalise(" ".join(written), english=english)
    assert places == sorted(places) and set(places) <= set(range(len(written)))
