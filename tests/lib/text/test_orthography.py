import pytest
from hypothesis import given
from hypothesis import strategies as st

from soundalike.errors import InputError
from soundalike.hmm.language.arpa import read_arpa
from soundalike.hmm.language.pronounce import pronounce
from soundalike.hmm.training.vocabulary import speakable
from soundalike.text.alphabet import dropped_signs, find_orthography, kept_signs
from soundalike.text.lexicon import Lexicon, headwords, read_lexicon
from soundalike.text.orthography import ENGLISH, PLAIN, Orthography

NO_DOT, DOTTED = "\u0131", "\u0130"


@pytest.mark.parametrize(
    "written, words",
    [
        ("ma˥ ma˧˥ ma⁵⁵ ma", None),
        ("ka:ra kara: kara ŋa|'ala ala' ala|kar\ua789a ג\u05f3ל", None),
        ("Ni-ka=ta !xoo, ŋa!|Ka:ra -- ŋu--ta?", "ni-ka=ta !xoo ŋa ka:ra ŋu ta"),
        ("'Ala ŋa, ta.|Ŋu ala' ta.|Ta 'ika, ŋa.", "'ala ŋa ta ŋu ala' ta ta 'ika ŋa"),
        (
            "Il a dit: 'peut-être', et l'eau?Oui!|Elle est là: *non*.",
            "il a dit peut-être et l'eau oui elle est là non",
        ),
        (f"IRMAK {DOTTED}yi, {NO_DOT}l{NO_DOT}k", f"{NO_DOT}rmak iyi {NO_DOT}l{NO_DOT}k"),
        ("Ich bin um 9:30 in der Stadt, und du?", "ich bin um 9 30 in der stadt und du"),
    ],
)
def test_a_sign_is_kept_where_the_corpus_uses_it_as_a_letter(written, words):
    orthography = find_orthography(texts := written.split("|"))
    assert [word for text in texts for word in orthography.words(text)] == (words or " ".join(texts)).split()
    assert find_orthography(texts, letters=kept_signs(orthography)) == orthography
    assert Orthography.from_bytes(orthography.to_bytes()) == orthography


def test_english_and_slips_bring_no_signs():
    assert find_orthography(["the well-known 'x=y' of it"]) == ENGLISH
    texts = ["ŋa ŋu ta"] * 1000 + ["ŋa/ta, ŋu"]
    assert dropped_signs(texts, find_orthography(texts)) == {"/": (1, "ŋa/ta,"), ",": (1, "ŋa/ta,")}


def test_the_user_corrects_what_was_found():
    text = "Ni-ka=ta !xoo! kaNa:"
    assert find_orthography([text], letters="= !a a: N").words(text) == ["Ni", "ka=ta", "!xoo", "kaNa:"]
    assert find_orthography(["the cat"], letters="") == Orthography(False, joined_marks=True)
    with pytest.raises(InputError, match="'ka' is not a sign"):
        find_orthography([text], letters="ka")


@given(st.text("ab'N:!-=˥\u0301 ,天气กา", max_size=12), st.sampled_from(["", "天气 กา"]))
def test_spelling_twice_changes_nothing(text, whole_words):
    orthography = Orthography(False, "!'-:=˥", "!'", "':˥", whole_words=whole_words)
    assert orthography.words(" ".join(words := orthography.words(text))) == words


def test_a_letter_with_its_marks_is_one_unit_and_an_unheard_one_loses_marks():
    orthography = find_orthography(["ɔ\u0301 tʰa˧˥ 'a-ka:ŋ"])
    words = ["ɔ\u0301", "tʰa˧˥", "'a-ka:", "कि"]
    assert list(map(orthography.units, words)) == [
        ("ɔ\u0301",),
        ("tʰ", "a˧˥"),
        ("'", "a", "k", "a:"),
        ("क", "ि"),
    ]
    assert PLAIN.units("ɔ\u0301") == ("ɔ", "\u0301")
    assert speakable(["tá˥", "tu"], None, orthography, ["t", "a"]).pronunciations == {"tá˥": (("t", "a"),)}


def test_a_lexicon_brings_its_signs_and_its_whole_words(tmp_path):
    lexicon, arpa = tmp_path / "lexicon", tmp_path / "arpa"
    lexicon.write_text("!SIL sil\n天气 t q\n天 t\n很好 h h\nT恤 t x\nภาษา p s\nala' a l a q\nala(2) a l\n")
    orthography = find_orthography(["天气很好, ala."], headwords(str(lexicon)))
    assert kept_signs(orthography) == "a'"
    assert orthography.words("今天天气很好。T恤 ภาษาไทย ala'") == [
        "今",
        "天",
        "天气",
        "很好",
        "t恤",
        "ภาษา",
        "ไทย",
        "ala'",
    ]
    assert set(read_lexicon(str(lexicon), orthography).pronunciations) == {
        "天气",
        "天",
        "很好",
        "t恤",
        "ภาษา",
        "ala'",
        "ala",
    }
    arpa.write_text("\\data\\\nngram 1=3\n\\1-grams:\n-1 </s>\n-1 Ala'\n-1 天气\n\\end\\\n")
    assert read_arpa(str(arpa), orthography).words == ("</s>", "ala'", "天气")


def test_a_word_with_boundaries_is_said_as_its_parts():
    lexicon = Lexicon({"ni": (("n", "i"),), "ka": (("k", "a"),)})
    said = pronounce(["ni-ka"], lexicon=lexicon, orthography=Orthography(False, "-"))
    assert said.lexicon.pronunciations == {"ni-ka": (("n", "i", "k", "a"),)} and not said.guessed
