import pytest

from soundalike.errors import InputError
from soundalike.text.lexicon import ARPABET
from soundalike.text.word_list import as_units, read_word_list

EXPECTED = [("GitHub", ()), ("nginx", ("engine x", "EH1 N JH IH0 N EH1 K S")), ("Lee, Ann", ())]


def entries(source, *units):
    return [phrase[:2] for phrase in read_word_list(source, *units)]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.txt", "# names\nGitHub\n\nnginx\tengine x\nnginx(2)  EH1 N JH IH0 N EH1 K S\nLee, Ann\nGitHub"),
        (
            "a.tsv",
            "\ufeffGitHub\t2.5\r\nnginx\tengine  x\t0.5 EH1 N JH IH0 N EH1 K S\r\n\t\r\nLee, Ann\t\r\n",
        ),
        ("a.csv", 'GitHub,\nnginx,engine x\nnginx,EH1 N JH IH0 N EH1 K S\n"Lee, Ann",\n'),
        (
            "a.txt",
            "Ours;\nWord;Sounds like\nGitHub;\nnginx;engine x\nnginx;EH1 N JH IH0 N EH1 K S\nLee, Ann;",
        ),
    ],
)
def test_files(tmp_path, name, text):
    (tmp_path / name).write_bytes(text.encode())
    assert entries(tmp_path / name) == EXPECTED


def test_python_lists():
    assert entries(["GitHub", ("nginx", "engine x"), "nginx EH1 N JH IH0 N EH1 K S", "Lee, Ann"]) == EXPECTED
    assert entries({"nginx": "engine x", "GitHub": ""}) == [("nginx", ("engine x",)), ("GitHub", ())]


def test_phrases_that_look_like_lexicon_lines_stay_phrases():
    phrases = ["vitamin B", "the ER", "call B B C", "C# 9", "#metoo", "version 2.5", "R2 D2"]
    assert entries(phrases) == [(phrase, ()) for phrase in phrases]
    assert entries(["a b a", "baa b a a"], {"a", "b"}) == [("a b a", ()), ("baa", ("b a a",))]


def test_units_are_told_from_words():
    assert as_units("/eh1 k s/", ARPABET) == ("EH", "K", "S") and as_units("engine x", ARPABET) is None


@pytest.mark.parametrize(
    ("source", "cause"),
    [([], "no words"), (["a", 3], "item 2"), (["\tEH K S"], "no word before"), (7, "not int")],
)
def test_faults_are_named(source, cause):
    with pytest.raises(InputError, match=cause):
        read_word_list(source)


def test_columns_after_the_pronunciation_are_remarks(tmp_path):
    (path := tmp_path / "words.tsv").write_text("word\tpronunciation\tRemarks\nNguyen\twin\ta name\n")
    assert [phrase[:2] for phrase in read_word_list(path)] == [("Nguyen", ("win",))]
