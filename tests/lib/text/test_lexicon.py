import gzip
import pickle
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from soundalike.errors import InputError, StoreError
from soundalike.text.lexicon import ARPABET, Lexicon, cmudict, read_lexicon

CLEAN = {"a": (("AH",), ("EY",)), "don't": (("D", "OW", "N", "T"),)}


@pytest.mark.parametrize(
    "content",
    [
        ";;; comment\nA  AH0\nA(1)  EY1\nA(2)  AH1\nDON'T  D OW1 N T # a remark\n",
        "<s> SIL\n++UM++ +UM+\nA AH\nA(2) EY\n\nDON\u2019T D OW N T\nWELL-KNOWN W EH L N OW N\n",
        "!SIL SIL\n<unk> SPN\n[noise] NSN\na AH\na EY\ndon't D OW N T",
        "a 1.0 AH\na 0.5 EY\ndon't 1 D OW N T\n",
        "a\t0.99\t0.1\t1.0\t1e-2\tAH0\na\t0,5\t0.1\t1.0\t1.0\tEY1\ndon't\tD OW1 N T\n",
        "A [a] ah sp\nA [a] ey sp\nDON'T [don't] d ow n t sp\n",
        "!ENTER []\nEND [] sil\nA [] 0.5 ah sp\nA [an a] 0.5 ey\nDON\\'T 1.0 d ow n t\n",
        "a 1.0 AH #1\na 1. EY #2\ndon't 1.0 D OW . N T\n",
        "a AH0_S\na EY1_S\ndon't D_B OW1_I N_I T_E\n",
        'Word;Pronunciation\r\na;AH\r\na;EY\r\n;\r\ndon\'t;"D OW N T"\r\n',
        "a AH\na EY\ndon't D OW N T".encode("utf-16"),
        gzip.compress(b"a AH\na EY\ndon't D OW N T"),
    ],
    ids=[
        "cmu",
        "sphinx",
        "kaldi",
        "lexiconp",
        "mfa",
        "htk",
        "htk-symbols",
        "disambiguated",
        "positions",
        "spreadsheet",
        "utf-16",
        "gzip",
    ],
)
def test_every_format_gives_the_same_lexicon(saved, content):
    lexicon = read_lexicon(saved(content))
    assert lexicon.pronunciations == CLEAN
    assert lexicon.units == ("AH", "D", "EY", "N", "OW", "T")
    assert lexicon.is_arpabet


@pytest.mark.parametrize("row", ['"{}"\t"1.0"\t"{}"\n', "{};0,5;{}\n", "\t{}\t\t{}\t\n", "{},{},,\n"])
def test_rows_from_a_spreadsheet(saved, row):
    content = "".join(row.format(word, " ".join(way)) for word, ways in CLEAN.items() for way in ways)
    assert read_lexicon(saved(content)).pronunciations == CLEAN


def test_other_phone_sets_keep_their_digits_and_case(saved):
    lexicon = read_lexicon(saved("妈 m a1\n马 m a3\n猫 m ao1\nEux 2\nun 1 N\n"))
    assert lexicon.units == ("1", "2", "N", "a1", "a3", "ao1", "m")
    assert not lexicon.is_arpabet


def test_htk_escapes_and_a_space_that_holds_a_number_together(saved):
    lexicon = read_lexicon(saved("CAF\\303\\211 k ae f ey\nNA\\317VE n ay iy v\n10\xa0000 t eh n\nI\xa0ay\n"))
    assert set(lexicon.pronunciations) == {"café", "naïve", "i"}


def test_words_are_spelled_as_in_transcripts(saved):
    lexicon = read_lexicon(saved("MR. M IH S T ER\nCAFE\u0301 K AE F EY\n'EM AH M\nDR D IY AA R\n"))
    assert set(lexicon.pronunciations) == {"mr", "mister", "café", "em", "dr"}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a AH\n\nb\n", "line 3: 'b' has no phones"),
        ("a 1.0 AH\nb 0.5\n", "line 2: 'b' has no phones"),
        ("My words\na AH\nb B IY\ni AY\n", "line 1: 'words' is not a phone"),
        ("<sil> SIL\n", "no pronunciations"),
        ("", "no pronunciations"),
        ("\\data\\\nngram 1=2\n", "ARPA language model"),
    ],
)
def test_errors_name_the_cause(saved, content, message):
    with pytest.raises(InputError, match=message):
        read_lexicon(saved(content))


pieces = st.sampled_from(["a", "B", "AH0", "1", "0.5", "(2)", "SIL", "_B", *" \t\n\n#;,\"'\x1c\u2028"])


@given(st.binary() | st.text() | st.lists(pieces, max_size=30).map("".join))
def test_any_file_gives_a_lexicon_or_an_input_error(saved, content):
    with suppress(InputError):
        lexicon = read_lexicon(saved(content))
        assert all(ways and all(ways) for ways in lexicon.pronunciations.values())
        assert Lexicon.from_bytes(lexicon.to_bytes()) == lexicon


def test_bytes_do_not_depend_on_the_order_of_words():
    data = Lexicon(CLEAN).to_bytes()
    assert Lexicon(dict(reversed(CLEAN.items()))).to_bytes() == data
    assert pickle.loads(pickle.dumps(Lexicon.from_bytes(data))) == Lexicon(CLEAN)
    assert Lexicon.from_bytes(Lexicon({}).to_bytes()).units == ()
    with pytest.raises(StoreError, match="damaged"):
        Lexicon.from_bytes(data[:-3])


def test_cmudict():
    lexicon = cmudict()
    assert set(lexicon.units) == ARPABET
    assert len(lexicon.pronunciations) > 120_000
    assert lexicon.pronunciations["read"] == (("R", "EH", "D"), ("R", "IY", "D"))
    assert lexicon.pronunciations["the"] == (("DH", "AH"), ("DH", "IY"))
    assert lexicon.pronunciations["em"] == (("EH", "M"), ("AH", "M"))
