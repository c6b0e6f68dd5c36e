import gzip
import math
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from soundalike.errors import InputError
from soundalike.hmm.language.arpa import read_arpa

TRIGRAM = """Any text may come first, even this: \\data\\

\\data\\
ngram 1=6
ngram 2=4
ngram 3=2

\\1-grams:
-99\t<s>\t-0.1
-0.7\t</s>
-1.5\t<unk>\t-0.9
-0.5\tgo\t-0.2
-0.6\tleft\t-0.3
-0.8\tcafé\t-0.45

\\2-grams:
-0.25\t<s> go\t-0.05
-0.35\tgo left\t-0.15
-0.4\tleft </s>
-0.3\t<unk> go

\\3-grams:
-0.11\t<s> go left
-0.12\tleft café go

\\end\\
"""


def logs(model, sentence):
    return model.word_costs(sentence.split()) / -math.log(10)


@pytest.mark.parametrize(
    ("sentence", "expected"),
    [
        ("go left", [-0.25, -0.11, -0.15 - 0.4]),
        ("go café", [-0.25, -0.05 - 0.2 - 0.8, -0.45 - 0.7]),
        ("left café go left", [-0.1 - 0.6, -0.3 - 0.8, -0.12, -0.35, -0.15 - 0.4]),  # no bigram "left café"
        ("<unk> go", [-math.inf, -0.5, -0.2 - 0.7]),
    ],
)
def test_costs_by_hand(saved, state_sums, sentence, expected):
    model = read_arpa(saved(TRIGRAM))
    assert (model.words, model.order) == (("</s>", "café", "go", "left"), 3)
    assert logs(model, sentence) == pytest.approx(expected, abs=1e-6)
    state_sums(model)


@pytest.mark.parametrize(
    "content",
    [
        TRIGRAM.upper(),
        TRIGRAM.replace("\t", "  ").replace("\n", " \r\n").replace("=", " = "),
        TRIGRAM.replace("é", "e\u0301"),
        TRIGRAM.replace("<unk>", "[NOISE]"),
        TRIGRAM.replace("\\end\\", ""),
        TRIGRAM.replace(".", ","),
        TRIGRAM.replace("-99", "-inf").replace("-0.7", "-7e-1"),
        TRIGRAM.encode("utf-16"),
        gzip.compress(TRIGRAM.encode()),
    ],
    ids=range(9),
)
def test_other_ways_to_save_it(saved, content):
    np.testing.assert_equal(read_arpa(saved(content)).to_arrays(), read_arpa(saved(TRIGRAM)).to_arrays())


def test_spellings_of_one_word_add_up(saved):
    grams = "\\1-grams:\n-1 </s>\n-1 The -2\n-0.5 the -0.25\n-1 End\n\\2-grams:\n-0.1 The End\n-0.2 the End\n"
    model = read_arpa(saved(f"\\data\\\n{grams}\\end\\"))
    assert logs(model, "the end") == pytest.approx([math.log10(0.1 + 10**-0.5), -0.2, -1])
    assert logs(model, "the")[1] == pytest.approx(-1.25)


def test_unlisted_words_are_as_rare_as_the_rarest(saved):
    model = read_arpa(saved("\\data\\\n\\1-grams:\n-99 <s>\n-1 a\n-2 b\n\\2-grams:\n-0.5 a c\n\\end\\"))
    assert logs(model, "c a c") == pytest.approx([-2, -1, -0.5, -2])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("go left\n", r"no \\data\\ line"),
        (TRIGRAM.replace("-0.6", "x"), "line 13: 'x' is not a number"),
        (TRIGRAM.replace("-0.45", "nan"), "line 14: 'nan' is not a number"),
        (TRIGRAM.replace("-0.6", "0.6"), "line 13: a log probability cannot be above zero"),
        (TRIGRAM.replace("<s> go left", "go"), "line 23: expected a log probability, 3 word"),
        (TRIGRAM.replace("\\3-", "\\3000-"), "line 22: the order must be"),
        (TRIGRAM[: TRIGRAM.index("-0.12")], "cut off: it has 1 of 2 3-grams"),
        ("\\data\\\n\\end\\\n", "no words"),
    ],
    ids=range(8),
)
def test_errors_name_the_cause(saved, content, message):
    with pytest.raises(InputError, match=message):
        read_arpa(saved(content))


lines = st.sampled_from(TRIGRAM.splitlines())
fields = st.sampled_from(["-1", "0", "inf", "-inf", "1e999", "<s>", "</s>", "go", "GO", "\\4-grams:", "-"])
edits = st.lists(
    st.tuples(st.integers(0, 26), lines | st.text() | st.lists(fields, max_size=5).map(" ".join))
)


@given(edits)
def test_any_damage_gives_a_model_or_an_input_error(saved, state_sums, edits):
    content = TRIGRAM.split("\n")
    for number, line in edits[:3]:
        content[number] = line
    with suppress(InputError):
        state_sums(read_arpa(saved("\n".join(content))))


@given(st.binary())
def test_any_bytes_give_a_model_or_an_input_error(saved, content):
    with suppress(InputError):
        read_arpa(saved(b"\\data\\\n\\1-grams:\n" + content))


def test_an4(speech_data):
    model = read_arpa(str(speech_data / "an4" / "etc" / "an4.lm"))
    assert logs(model, "yes zero") == pytest.approx([-2.0253] * 3)


@pytest.mark.parametrize("space", "\xa0\u202f\u3000\u2009\x85")
def test_only_ascii_white_space_parts_fields(saved, space):
    lines = ["\\data\\", "\\1-grams:", "-1 </s>", f"-0.5\t10{space}000\t-0.1", f"-2 {space} -0.1", "\\end\\"]
    model = read_arpa(saved("\n".join(lines)))
    assert model.words == ("</s>", "10000")
    assert model.word_costs(["10000"]) / math.log(10) == pytest.approx([0.5, 1])
