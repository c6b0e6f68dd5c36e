import csv
import lzma
import textwrap
import unicodedata
from contextlib import suppress

import fsspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from soundalike.errors import InputError
from soundalike.text.normalisation import is_english, normalise, read_sentences
from soundalike.text.orthography import PLAIN


@pytest.mark.parametrize(
    ("written", "said"),
    [
        ("Hello, World!", "hello world"),
        ("\u2018Don\u2019t,\u2019 said O\u02bcNeil", "don't said o'neil"),
        ("well-known\u2014_very_ so--and/or", "well known very so and or"),
        ("<s> a [door slams] b <UNK> ++BREATH++ {NS} (laughs) (c) !SIL </s>", "a b c"),
        ("AND(2) A", "and a"),
        ("Cafe\u0301 \ufb01sh co\u00adop \uff21", "café fish coop a"),
        ("Mr. and MRS Lee", "mister and missus lee"),
        ("saw Dr. No in St. Paul, etc.", "saw doctor no in saint paul et cetera"),
        ("at Main St. and 5 Elm Dr.", "at main street and five elm drive"),
        ("He came 1st. Then ST DR", "he came first then st dr"),
        ("0 13 40 101", "zero thirteen forty one hundred one"),
        ("1,234,567", "one million two hundred thirty four thousand five hundred sixty seven"),
        ("1984 1905 1900", "nineteen eighty four nineteen oh five nineteen hundred"),
        ("2005 2021", "two thousand five twenty twenty one"),
        ("the 1960s and '80s", "the nineteen sixties and eighties"),
        ("2nd 12th 20th 103RD", "second twelfth twentieth one hundred third"),
        ("3.14 .5 -7 2-3", "three point one four point five minus seven two to three"),
        ("$1 $2.50 $0.01 £3 million", "one dollar two dollars fifty cents one cent three million pounds"),
        ("5 € or $5k, 50%", "five euros or five thousand dollars fifty percent"),
        ("007 15213 20000", "zero zero seven one five two one three twenty thousand"),
        ("555-0199", "five five five zero one nine nine"),
        ("9:00, 3:05 p.m., 7am", "nine o'clock three oh five p m seven a m"),
        ("2½ or 3/4", "two and a half or three quarters"),
        ("B52 R&D No. 9", "b fifty two r and d number nine"),
        ("... \u2014 ?", ""),
        ("SPEAKER 1: go. Speaker B: no SPEAKER_02: yes", "go no yes"),
        ("Speaker 2 (00:12): go. Speaker 1 (1:02:03): no", "go no"),
        (">> MARY ANN: Go. Interviewer: Why? A: So.", "go why so"),
        ("*CHI:\tgo &=laughs b@l \x15100_900\x15", "go b"),
        ("Note: the speaker: loud. WARNING: STOP", "note the speaker loud warning stop"),
        ("(clears throat) go ((phone rings)) *door slams* (0.5) (SOFT MUSIC PLAYING)", "go"),
        ("go (the music was loud) (or not)", "go the music was loud or not"),
        ("%uh go &-um &+fr %HESITATION on", "uh go um fr on"),
        (
            "ent:er ni(ne) (be)cause ye::s no:: time:ten yes(please)",
            "enter nine because yes no time ten yes please",
        ),
        ("nine + nine = 18, 9-3=6", "nine plus nine equals eighteen nine minus three equals six"),
        ("2*3 \u00d7 4 < 30", "two times three times four less than thirty"),
        ("9-10 #9 1914\u201318", "nine to ten number nine nineteen fourteen to eighteen"),
        ("3-2 1-2-3 B-52", "three two one two three b fifty two"),
        ("C++ C# ann@home", "c plus plus c sharp ann at home"),
        ("== Title == # so= ice+cream +...", "title so ice cream"),
    ],
)
def test_english(written, said):
    assert normalise(written) == said.split()


@pytest.mark.parametrize(
    ("written", "said"),
    [
        ("¿Año 1984, Dr. Mr?", "año 1984 dr mr"),
        ("Straße \u0130zmir col·legi", "straße izmir col·legi"),
        ("नमस्ते, दुनिया।", "नमस्ते दुनिया"),
        ("สวัสดี ครับ", "สวัสดี ครับ"),
        ("วันนี้เราไปทำงานที่บ้าน", "วั น นี้ เรา ไป ทำ งา น ที่ บ้า น"),
        ("你好。我用iPhone、コーヒー", "你 好 我 用 iphone コ ー ヒ ー"),
        ("안녕 하세요", "안녕 하세요"),
    ],
)
def test_other_languages(written, said):
    assert normalise(written, english=False) == said.split()


pieces = st.sampled_from(
    [*"0159$%.,:/-' <>[]()+", "mr", "St", "dr", "th", "s", "am", "\u0301", "ก", "เ", "你", "٣"]
)


@settings(max_examples=500)
@given(st.text() | st.lists(pieces | st.characters(), max_size=20).map("".join), st.booleans())
def test_normalising_twice_changes_nothing(text, english):
    words = normalise(text, english=english)
    assert normalise(" ".join(words), english=english) == words
    assert all(word.split() == [word] and unicodedata.is_normalized("NFC", word) for word in words)


def test_a_very_long_number_is_read_digit_by_digit():
    assert normalise("7" * 5000) == ["seven"] * 5000


@pytest.mark.parametrize("table", ["an4-train", "libri-train", "accent-train"])
def test_clean_transcripts_stay_as_they_are(speech_data, table):
    with open(speech_data / f"{table}.tsv", encoding="utf-8") as file:
        texts = [row["text"] for row in csv.DictReader(file, delimiter="\t")]
    assert is_english(texts)
    for text in texts:
        assert normalise(text) == [word.strip("'") for word in text.lower().split()]


PROSE = [
    "Mr. J. Hill walked down to the harbour before anyone else in the house had woken up.",
    '"Is the boat in yet?" he asked a boy who was mending nets at No. 4.',
    "The boy looked out over the grey water for a long time and then shook his head!",
]


@pytest.mark.parametrize(
    "layout",
    [
        "\n".join(PROSE),
        " ".join(PROSE),
        textwrap.fill(" ".join(PROSE), 60),
        "\n\n".join(textwrap.fill(sentence, 45) for sentence in PROSE),
        "\n".join(" ".join(normalise(sentence)) for sentence in PROSE),
    ],
)
def test_every_layout_gives_the_same_sentences(saved, layout):
    assert list(read_sentences([saved(layout)])) == [normalise(sentence) for sentence in PROSE]


def test_the_layout_may_change_within_a_file(saved):
    content = "go left\n" * 500 + (textwrap.fill(" ".join(PROSE), 60) + "\n\n") * 201
    expected = [["go", "left"]] * 500 + [normalise(sentence) for sentence in PROSE] * 201
    assert list(read_sentences([saved(content)])) == expected


def test_folders_are_read_in_order_without_their_other_files(saved, tmp_path):
    saved(lzma.compress(b"two 2"), "b/deep.txt.xz")
    saved("one".encode("utf-16"), "a.TXT")
    saved(b"RIFF\0\0", "sound.wav")
    saved("hidden", ".git/HEAD")
    assert list(read_sentences([str(tmp_path)], PLAIN)) == [["one"], ["two", "2"]]


def test_a_folder_may_be_a_url():
    fsspec.filesystem("memory").pipe_file("/sentences/a.txt", b"Go left.")
    assert list(read_sentences(["memory://sentences"])) == [["go", "left"]]


def test_missing_text_is_named(tmp_path):
    with pytest.raises(InputError, match="no text files"):
        list(read_sentences([str(tmp_path)]))
    with pytest.raises(InputError, match="absent: no such file"):
        list(read_sentences([str(tmp_path / "absent")]))


@given(st.binary() | st.text())
def test_any_file_gives_sentences_or_an_input_error(saved, content):
    with suppress(InputError):
        assert all(read_sentences([saved(content)]))


@pytest.mark.parametrize(
    "texts",
    [
        "",
        "7|8|9",
        "K X 4 7 B|Q Z D A|E L Y",
        "alpha bravo niner|x-ray zulu",
        "yes|no|left|right",
        "give atorvastatin and metoprolol|hold the apixaban",
        "atorvastatin|metoprolol|lisinopril|omeprazole|amlodipine|gabapentin",
        "kubectl get pods|kubectl rollout restart nginx|git rebase main|sudo systemctl reload",
        "call Siobhan Nguyen|call José García|call Oluwaseun Adeyemi",
        "Los Angeles|San Diego|Boston|Chicago|Denver|Seattle|New York|Miami|Houston|Dallas|Portland|Phoenix",
    ],
)
def test_english_enough(texts):
    assert is_english(texts.split("|"))


@pytest.mark.parametrize(
    "texts",
    [
        "el perro come en la casa|buenos dias a todos",
        "uno|dos|tres|cuatro|cinco",
        "der Hund ist in dem Garten|mach das Licht an",
        "mae'r ci yn yr ardd|bore da i chi",
        "un|dau|tri|pedwar|pump",
        "gaur goizean mendira joan gara|etxean geratu naiz liburua irakurtzen",
        "je ne sais pas|merci beaucoup",
        "привет мир",
        "你好",
    ],
)
def test_not_english(texts):
    assert not is_english(texts.split("|"))
