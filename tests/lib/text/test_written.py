import pytest
from hypothesis import given
from hypothesis import strategies as st

from soundalike.text.normalisation import normalise
from soundalike.text.written import punctuated, written_forms


def forms_of(text, english=True):
    return written_forms(text, normalise(text, english=english))


@pytest.mark.parametrize(
    ("text", "forms"),
    [
        (
            "[noise] Dr. Lee paid $2.50 -- twice.",
            ["[noise] Dr.", "Lee", "paid", "$2.50 --", "", "", "", "twice."],
        ),
        ("Yes. ANN: no (laughs loudly)", ["Yes.", "ANN: no (laughs loudly)"]),
        ("他说「好」。OK", ["他", "说", "「好」。", "OK"]),
    ],
)
def test_each_word_has_its_part_of_the_text(text, forms):
    assert [form for form, _ in forms_of(text)] == forms


PIECES = "$5|million|St.|(laughs|loudly)|1999,|%|a-b|天|「|。|A:|é| | |\n"


def test_words_may_end_where_an_orthography_says():
    forms = written_forms("!Xoo ka:ra, 你好世界。", ["!xoo", "ka:ra", "你好", "世界"])
    assert forms == [("!Xoo", True), ("ka:ra,", True), ("你好", True), ("世界。", False)]


@given(st.lists(st.sampled_from(PIECES.split("|"))), st.booleans())
def test_the_forms_add_up_to_the_text(pieces, english):
    forms = forms_of(text := "go " + "".join(pieces), english)
    assert "".join(" " * spaced + form for form, spaced in forms if form).strip() == " ".join(text.split())


@pytest.mark.parametrize(
    "parts",
    [('("', "GitHub", '"),'), ("", "$2.50", "."), ("", "C++", "?"), ("", "-5%", ""), ("", "हिंदी", "।")],
)
def test_punctuation_is_told_from_signs_and_marks(parts):
    assert punctuated("".join(parts)) == parts
