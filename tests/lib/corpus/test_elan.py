"""ELAN files as pympi writes them."""

import pympi
import pytest

from soundalike.corpus.read import read_corpus, read_inputs
from soundalike.corpus.tiers import TierChoice
from soundalike.errors import InputError


def document(media="file:///C:/Users/ann/My%20Corpus/take%201.wav", **link):
    eaf = pympi.Eaf()
    eaf.add_linked_file("file:///gone/take.mp4", mimetype="video/mp4")
    eaf.add_linked_file(media, mimetype="audio/x-wav", **link)
    for name, constraint in ("layer", "Symbolic_Association"), ("parts", "Symbolic_Subdivision"):
        eaf.add_linguistic_type(name, constraint, timealignable=False)
    return eaf


def add(eaf, name, rows, parent=None, kind="layer", who=None):
    eaf.add_tier(name, kind if parent else "default-lt", parent, part=who)
    for start, end, text in rows:
        if parent:
            eaf.add_ref_annotation(name, parent, (start + end) // 2, text)
        else:
            eaf.add_annotation(name, start, end, text)


@pytest.fixture
def read(tmp_path):
    (tmp_path / "take 1.wav").touch()
    (tmp_path / "take.mp4").touch()

    def read(eaf, *tiers, name="notes.eaf"):
        eaf.to_file(str(tmp_path / "notes.eaf"))
        found = read_corpus(tmp_path / name, pytest.fail, TierChoice(tiers))
        assert {one.audio for one in found} == {str(tmp_path / "take 1.wav")}
        return [(one.start, one.end, one.text, one.speaker) for one in found]

    return read


@pytest.mark.parametrize("name", ["notes.eaf", "take 1.wav", ""])
def test_the_text_under_a_reference_tier_with_its_participant_and_offset(read, name):
    eaf = document(time_origin=500)
    for code, who, start in ("A", "Ann Lee", 0), ("B", None, 2000):
        add(eaf, f"ref@{code}", [(start, start + 1000, "rec.001")], who=who)
        add(eaf, f"tx@{code}", [(start, start + 1000, "ka:ra <&>\nma˥")], f"ref@{code}")
        add(eaf, f"ft@{code}", [(start, start + 1000, "a house")], f"ref@{code}")
    assert read(eaf, name=name) == [(0.5, 1.5, "ka:ra <&> ma˥", "Ann Lee"), (2.5, 3.5, "ka:ra <&> ma˥", "B")]
    assert [row[2:] for row in read(eaf, "ft", name=name)] == [("a house", "Ann Lee"), ("a house", "B")]
    assert len(read(eaf, "tx@B", name=name)) == len(read(eaf, "t*A", name=name)) == 1


def test_tiers_whose_names_say_nothing(read):
    eaf = document()
    add(eaf, "Ann", [(0, 1000, "ka ra"), (1000, 2000, "")])
    add(eaf, "Ann French", [(0, 1000, "la maison")], "Ann")
    assert read(eaf) == [(0, 1, "ka ra", "Ann")]
    add(eaf, "Other", [(0, 1000, "das Haus")])
    with pytest.raises(InputError, match=r"cannot tell which .*'Ann French', 'Other'.*--tier"):
        read(eaf)
    with pytest.raises(InputError, match=r"has no tier 'Bob', only .*'Ann'"):
        read(eaf, "Bob")


def test_parts_with_no_times_are_joined_in_their_order(read):
    eaf = document()
    add(eaf, "ref", [(0, 1000, "1")])
    eaf.add_tier("words", "parts", "ref")
    parent = next(iter(eaf.tiers["ref"][0]))
    eaf.tiers["words"][1].update(w2=(parent, "ra", "w1", None), w1=(parent, "ka", None, None))
    assert read(eaf) == [(0, 1, "ka ra", None)]
    eaf.add_tier("text")
    first, between, last = eaf.generate_ts_id(0), eaf.generate_ts_id(), eaf.generate_ts_id(900)
    eaf.tiers["text"][0].update(t2=(between, last, "ma", None), t1=(first, between, "ni", None))
    assert read(eaf) == [(0, 0.9, "ni ma", None)]


def test_empty_annotations_are_spans_to_transcribe(read, tmp_path):
    eaf = document()
    add(eaf, "tx@A", [(0, 1000, "ka"), (1000, 2000, "")])
    add(eaf, "tx@B", [(3000, 4000, "")])
    assert len(read(eaf)) == 1
    assert [(one.start, one.speaker) for one in read_inputs([tmp_path / "notes.eaf"], pytest.fail)] == [
        (0, "A"),
        (1, "A"),
        (3, "B"),
    ]
    with pytest.raises(InputError, match=r"no tier is called 'tx@C'; there are .*'tx@B'"):
        read_inputs([tmp_path / "notes.eaf"], pytest.fail, ["tx@A", "tx@C"])


@pytest.mark.parametrize(
    "old, new, cause",
    [
        ("take", "other", "its recording .*other 1.wav was not found"),
        ("</ANNOTATION_DOCUMENT>", "", "cut off"),
        ('TIME_VALUE="1000"', 'TIME_VALUE="soon"', "damaged.*soon"),
        ("<ANNOTATION_DOCUMENT", '<!DOCTYPE a [<!ENTITY b "c">]><ANNOTATION_DOCUMENT', "document type"),
    ],
)
def test_a_fault_is_named(read, tmp_path, old, new, cause):
    add(eaf := document(), "text", [(0, 1000, "ka")])
    read(eaf)
    (file := tmp_path / "notes.eaf").write_text(file.read_text().replace(old, new))
    for corpus in file, tmp_path:
        with pytest.raises(InputError, match=cause):
            read_corpus(corpus, lambda _: None)
