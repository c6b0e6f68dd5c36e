import pytest

from soundalike.engine import WordHypothesis
from soundalike.text.orthography import ENGLISH, PLAIN
from soundalike.text.truecasing import Truecaser, count_forms, count_plain
from soundalike.writing import as_written, truecased


def style_of(texts, orthography=ENGLISH):
    usage = count_forms(texts, orthography)
    return Truecaser(usage + count_plain(texts, orthography, {key for key, _ in usage.forms}), orthography)


def written(texts, heard, orthography=ENGLISH):
    """``heard`` is a decoder's text, in which the store's words are in angle brackets."""
    words = []
    for n, part in enumerate(heard.replace(">", "<").split("<")):
        own = [WordHypothesis(word, 0, 1, 1.0) for word in orthography.words(part)]
        words += own if n % 2 else as_written(own, part)
    found = truecased(words, style_of(texts, orthography))
    assert [word.word for word in found] == [word.word for word in words]
    return "".join(" " * word.spaced + word.written for word in found if word.written).strip()


@pytest.mark.parametrize(
    ("texts", "heard", "expected"),
    [
        (["GitHub is down.", "Ask 3M."], "<is three m on github's list>", "is 3M on GitHub's list"),
        (["Dr. Lee paid $2.50"], "<doctor lee paid two dollars fifty cents>", "Dr. Lee paid $2.50"),
        (["Dr. Lee paid $2.50"], "<lee saw the doctor>", "Lee saw the doctor"),
        (["CALL ANN NOW", "BUY 3M, THEN GO."], "<call ann then buy three m>", "call ann then buy 3M"),
        (['Call me. Then say "Stop": Now.'], "<now stop then call>", "now stop then call"),
        (["ANN: ent:er [Noise] well--yes"], "<ann enter noise well yes>", "ann enter noise well yes"),
        (["on github"] * 9 + ["to GitHub"], "<use github>", "use GitHub"),
        (["In May we go.", "you may go", "we may"], "<it may rain>", "it may rain"),
        (["In May we go.", "you may go", "we may"], "<in may we stay>", "in May we stay"),
        (["a new car", "new", "to New York"], "<new cars of new york city>", "new cars of New York city"),
        (["take 20 or 6 or 5 now"], "<twenty six and six five and twenty>", "twenty six and 6 5 and 20"),
        (["take 6 now", "six of", "by six"], "<six more>", "six more"),
    ],
)
def test_the_stores_words_are_spelled_as_its_texts_have_them(texts, heard, expected):
    assert written(texts, heard) == expected


@pytest.mark.parametrize(
    ("texts", "heard", "expected"),
    [
        (["on GitHub", "an iPhone"], 'Iphone, ("Github").', 'iPhone, ("GitHub").'),
        (["ask 3M"], "Call three M, not three, M.", "Call 3M, not three, M."),
        (["sarah paid five dollars in london"], "Sarah paid $5 in London.", "Sarah paid $5 in London."),
        (["SARAH PAID IN LONDON"], "Sarah paid in London.", "Sarah paid in London."),
        (["We work in IT."], "It is what it is.", "It is what it is."),
        (["ask NASA"], "We like Nasa.", "We like NASA."),
        (["use Slack now"], "Cut some slack.", "Cut some slack."),
        (["use Slack now"] * 3, "It is on slack.", "It is on Slack."),
        (["by e-mail"] * 3, "E mail me.", "E-mail me."),
        (["pay 2 now"] * 3, "It is $2.50.", "It is $2.50."),
        (["at 9 a.m. sharp"] * 3, "Come at 9 A.M.", "Come at 9 a.m."),
        (["on GitHub"], "Go. <then i use github> daily.", "Go. Then I use GitHub daily."),
    ],
)
def test_a_decoders_words_are_respelled_only_where_the_users_spelling_stands_out(texts, heard, expected):
    assert written(texts, heard) == expected


def test_other_languages():
    assert written(["Das Haus ist alt."], "<ist das haus neu>", PLAIN) == "ist das Haus neu"
    assert written(["我用GitHub。"], "<我 们 用 github>", PLAIN) == "我们用 GitHub"


def test_a_spelling_can_be_asked_for_and_alternatives_get_it():
    style = style_of(["pay $2.50 to GitHub"])
    assert [style.spelling(one) for one in ("two dollars fifty cents", "two", "pay", "")] == [
        "$2.50",
        *[None] * 3,
    ]
    (word,) = truecased([WordHypothesis("get", 0, 1, 0.5, alternatives=(("github", 0.4), ("", 0.1)))], style)
    assert word.alternatives == (("GitHub", 0.4), ("", 0.1))
