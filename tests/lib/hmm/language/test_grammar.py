import re
from contextlib import suppress
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from soundalike.errors import InputError
from soundalike.files.text import read_text
from soundalike.hmm.acoustics.states import States
from soundalike.hmm.decode.first_pass import HmmDecoder, SearchSettings
from soundalike.hmm.decode.lattice import best_path
from soundalike.hmm.language import grammar, jsgf
from soundalike.text.orthography import Orthography

TRAVEL = """#JSGF V1.0 UTF-8 en;
/** Tickets.
 * @example fly to New York */
grammar com.acme.travel;

public <trip> = [please] FLY to <travel.city> {go \\} now}; // the usual
public <seats> = <com.acme.travel.count> seats;
<city> = /3/ "New York" | /1.0f/ Zürich | /0/ nowhere;
<count> = 7 | 21;
<unused> = never;
"""


def compiled(text, english=True):
    """The model, checked for what the decoder relies on."""
    model = grammar.compile_grammar(text, "g.gram", Orthography(english))
    first_arc, word, cost, target, backoff, _ = model.automaton
    assert [each.dtype.str[1:] for each in model.automaton] == ["i8", "i4", "f4", "i4", "i4", "f4"]
    assert model.words[0] == "</s>" and model.start > 0 and first_arc[1] == 0 and (backoff == -1).all()
    assert np.isfinite(cost).all() and ((target > 0) == (word > 0)).all()
    state = np.repeat(np.arange(len(backoff)), np.diff(first_arc))
    assert (np.diff(state * len(model.words) + word) > 0).all()
    np.testing.assert_allclose(np.bincount(state, np.exp(-cost))[1:], 1, atol=1e-4)
    return model


def probability(model, sentence):
    return np.exp(-model.word_costs(sentence.split()).sum())


def test_a_whole_grammar():
    model = compiled(TRAVEL)
    assert " ".join(model.words) == "</s> fly new one please seats seven to twenty york zürich"
    said = ["please fly to new york", "fly to zürich", "twenty one seats", "fly to new", "fly to nowhere", ""]
    assert [probability(model, each) for each in said] == pytest.approx([3 / 16, 1 / 16, 1 / 4, 0, 0, 0])


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ("a b | a c | d", {"a b": 1 / 3, "a c": 1 / 3, "d": 1 / 3, "a": 0}),
        ("a | a | b", {"a": 2 / 3}),
        ("[a] [a] b", {"b": 1 / 4, "a b": 1 / 2, "a a b": 1 / 4}),
        ("a b*", {"a": 1 / 2, "a b": 1 / 4, "a b a b": 0}),
        ("(a b)+", {"": 0, "a b": 1 / 2, "a b a b": 1 / 4}),
        ("a [<s>] {tag} <NULL>", {"a": 1 / 2, "a a a": 1 / 8}),
        ("a <t> | c; <t> = b <s>", {"c": 1 / 2, "a b c": 1 / 4, "a b": 0}),
        ("(a | b <VOID>) | c", {"a": 1 / 2, "b": 0}),
        ("/1e308/ a | /1e308/ b", {"a": 1 / 2}),
        ('public , grammar "a \\"|\\" b" and/or', {"public grammar a b and or": 1}),
    ],
)
def test_probabilities(body, expected):
    model = compiled(f"public <s> = {body};")
    assert {each: probability(model, each) for each in expected} == pytest.approx(expected)


@pytest.mark.parametrize("body", ["(/9/ a | /1/ c)* b | (/1/ a | /9/ c)* d", "[a]* b", "[a] <s> | b"])
def test_ambiguous_and_wordless_loops_compile(body):
    assert probability(compiled(f"public <s> = {body};"), "a a a b") > 0


def test_other_languages_keep_their_digits():
    model = compiled("public <приказ> = Стоп 7 | 你好 | «नमस्ते जी»;", english=False)
    assert [probability(model, each) for each in ("стоп 7", "你 好", "नमस्ते जी")] == pytest.approx([1 / 3] * 3)


@pytest.mark.parametrize(
    "text",
    [
        "\ufeff" + TRAVEL.replace("\n", "\r\n").rstrip(),
        TRAVEL.replace("\n", "\r"),
        TRAVEL.replace('"New York"', "\u201cNew York\u201d").replace(" ", "\u00a0"),
        TRAVEL.replace("ü", "u\u0308").partition("\n")[2],
    ],
    ids=["windows", "mac", "word processor", "decomposed with no header"],
)
def test_files_as_people_save_them(text, saved):
    clean = compiled(TRAVEL).to_arrays()
    np.testing.assert_equal(compiled(text).to_arrays(), clean)
    np.testing.assert_equal(compiled(read_text(saved(text.encode("utf-16")))).to_arrays(), clean)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no rule is public"),
        ("<s> = a;", "no rule is public"),
        ("grammar g;\nimport <other.*>;", "line 2: imports are not supported"),
        ("public <s> = <other.t>;", "line 1: <other.t> belongs to another grammar"),
        ("<city> = a;\npublic <s> = <cty>;", "line 2: unknown rule '<cty>'; did you mean '<city>'?"),
        ("<s> = a;\n/*\n*/ public <s> = b;", "line 3: <s> is already defined on line 1"),
        ("<NULL> = a;", "<NULL> is built in"),
        ("public <s> = a |\n<s> b;", "line 2: <s> refers to itself before its end"),
        ("public <s> = a <t>;\n<t> = b | c <s> d;", "line 2: <t> refers to itself through <s>"),
        ("public <s> = a <s>*;", "refers to itself"),
        ("public <s> = a <s>;", "line 1: the grammar allows no sentence"),
        ("public <s> = a <VOID> | <NULL>;", "allows no sentence"),
        ("public <s> = a\n<t> = b;", "line 2: expected ';' to end the rule <s> of line 1, but found '='"),
        ("public <s> = a\n\n", "line 1: expected ';' to end the rule <s> of line 1, but found the end"),
        ("public <s> = (a\n];", "line 2: expected ')' to close the '(' of line 1"),
        ("public <s> = a | ;", "expected a word"),
        ("public <s> = 1 | #;", "'#' has no word to say"),
        ("public <s> = /2/ a | b;", "a weight to every alternative"),
        ("public <s> = /-1/ a | /1/ b;", "the weight /-1/ is not a number"),
        ("public <s> = /1e999/ a | /1/ b;", "the weight /1e999/ is not a number"),
        ('public <s> = "a;\n<t> = "b";', "line 1: a quotation is not closed"),
        ("public <s> = a {b;", "a tag is not closed"),
        ("public <s> = a; /* b / c", "a comment is not closed"),
        ("yes\nno", "line 1: expected a rule such as"),
        pytest.param("public <s> = " + "(" * 9999, "deeper than the limit of 100", id="deep"),
        pytest.param(" " * (jsgf.LONGEST_GRAMMAR + 1), "longer than the limit", id="long"),
    ],
)
def test_refusals_name_the_cause(text, message):
    with pytest.raises(InputError, match=f"^g.gram.*{re.escape(message)}"):
        compiled(text)


@pytest.mark.parametrize(
    ("limit", "body"),
    [
        ("MOST_LINKS", "<0>;" + "".join(f"<{n}> = <{n + 1}> <{n + 1}>;" for n in range(60)) + "<60> = a"),
        ("MOST_STATES", "(a | b)* a" + " (a | b)" * 40),
        ("MOST_STEPS", "[a] " * 500),
    ],
    ids=["links", "states", "steps"],
)
def test_grammars_that_blow_up_stop_at_a_limit(limit, body, monkeypatch):
    monkeypatch.setattr(grammar, limit, 2000)
    with pytest.raises(InputError, match="limit of 2,000"):
        compiled(f"public <s> = {body};")


def test_deep_grammars_do_not_exhaust_the_stack():
    chain = "".join(f"<{n}> = a <{n + 1}>;" for n in range(2000))
    assert probability(compiled(f"public <s> = <0>; {chain} <2000> = b;"), "a " * 2000 + "b") == 1
    compiled("public <s> = " + "[a | b " * 100 + "c" + "]+" * 100 + "*" * 5000 + ";")


def test_long_lists_and_digit_strings_stay_small():
    names = " | ".join(f"f{n % 500} l{n}" for n in range(20_000))
    text = f"public <s> = call <name>+ | {'<d> ' * 16}; <name> = {names}; <d> = {'|'.join('0123456789')};"
    model = compiled(text, english=False)
    assert len(model.automaton.backoff) < 600
    assert probability(model, "call f7 l507") == pytest.approx(1 / 80_000, rel=1e-4)
    assert model.word_costs("7" * 16).sum() == pytest.approx(np.log(2e16))


def combined(inner):
    """One expression twice: in JSGF, and as a regular expression."""
    forms = st.sampled_from(
        [
            ("({0} {1})", "{0}{1}"),
            ("({0} | {1})", "(?:{0}|{1})"),
            ("(/5/ {0} | /.1/ {1})", "(?:{0}|{1})"),
            ("[{0}]", "(?:{0})?"),
            ("({0})*", "(?:{0})*"),
            ("({0})+", "(?:{0})+"),
        ]
    )
    return st.builds(lambda form, x, y: tuple(map(str.format, form, x, y)), forms, inner, inner)


LEAVES = [("a", "a"), ("b", "b"), ("C", "c"), ('"a b"', "ab"), ("<NULL>", ""), ("<VOID>", "(?!)")]
EXPRESSIONS = st.recursive(st.sampled_from(LEAVES), combined, max_leaves=8)
SENTENCES = ["".join(letters) for length in range(5) for letters in product("abc", repeat=length)]


@settings(max_examples=150)
@given(EXPRESSIONS, EXPRESSIONS, EXPRESSIONS)
def test_the_sentences_are_those_of_a_regular_expression(x, y, z):
    model = compiled(f"public <s> = {x[0]} <s> | <y> {z[0]} <y>; <y> = {y[0]}; public <t> = c c c;")
    pattern = re.compile(f"(?:{x[1]})*{y[1]}{z[1]}{y[1]}|ccc")
    starts = np.cumsum([0, *(len(each) + 1 for each in SENTENCES[:-1])])
    allowed = np.isfinite(np.add.reduceat(model.text_costs(SENTENCES), starts))
    assert allowed.tolist() == [bool(pattern.fullmatch(each)) for each in SENTENCES]


PIECES = [*';=|*+()[]{}<>/"\\\n', "<s>", "<t>", "<VOID>", "a", "7", "/2/", "/0/", "/*", "; <t> =", "#JSGF"]


@settings(max_examples=300)
@given(st.lists(st.sampled_from(PIECES) | st.text(max_size=3), max_size=8).map(" ".join), st.booleans())
def test_any_text_gives_a_model_or_an_input_error(text, english):
    for whole in (text, f"public <s> = a {text};"):
        with suppress(InputError):
            compiled(whole, english)


@pytest.mark.parametrize(
    ("heard", "words"), [("-ab-ca-", "ab ca"), ("abcacabc", "ab ca ca bc"), ("-cb-ca-", "ab ca")]
)
def test_the_decoder_keeps_to_the_grammar(heard, words):
    model, states = compiled("public <s> = ab ca+ [bc] | cb cb cb;"), States.untied(list("abc"), 2)
    chain = np.repeat(states.table[["-abc".index(unit) for unit in heard], 0, 0, 0].ravel(), 2)
    scores = np.where(chain[:, None] == np.arange(states.count), 0, -2).astype("f")
    decoder = HmmDecoder({word: [word] for word in model.words[1:]}, model, states)
    lattice = decoder.decode(scores, SearchSettings())
    path = best_path(lattice, lattice.acoustic + lattice.language)
    assert [model.words[word] for word in lattice.words(path)] == words.split()
    assert lattice.time[lattice.target[path[-1]]] == len(scores)
    cost = lattice.language[path].sum() + lattice.closing_cost(path)
    assert cost == pytest.approx(model.word_costs(words.split()).sum(), abs=1e-4)
