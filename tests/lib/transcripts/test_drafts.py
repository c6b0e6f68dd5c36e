import csv
from dataclasses import replace
from itertools import pairwise
from pathlib import PureWindowsPath

import pytest
import srt
from hypothesis import given
from hypothesis import strategies as st

from soundalike.corpus.read import read_corpus
from soundalike.files.spreadsheets import guarded, unguarded
from soundalike.text.normalisation import normalise
from soundalike.text.written import written_forms
from soundalike.transcripts.drafts import drafts_of
from soundalike.transcripts.elan import file_link
from soundalike.transcripts.formats import render, render_all
from soundalike.transcripts.transcript import Transcript, Word

SCRIPT = (
    "Dr. Lee paid $2.50. When the results came back from the laboratory on Monday, nobody in the department "
    "could believe what they showed. Try again!"
)


def said(text, step=0.3, pause=0.0):
    """With a pause after each full stop but a title's."""
    words, time, spoken = [], 1.0, normalise(text)
    for word, (form, spaced) in zip(spoken, written_forms(text, spoken), strict=True):
        time += pause * bool(form and words and words[-1].word in ("cents", "showed", "again"))
        words.append(Word(word, round(time, 3), round(time := time + step, 3), 0.9, (), form, spaced))
    return Transcript("talk", "/talk.wav", tuple(words), time + 1)


def cues(transcript):
    return list(srt.parse(render(transcript, "srt")))


def test_cues_are_written_text_and_break_at_sentences_and_clauses():
    assert [cue.content for cue in cues(said(SCRIPT))] == [
        "Dr. Lee paid $2.50.",
        "When the results came back\nfrom the laboratory on Monday,",
        "nobody in the department\ncould believe what they showed.",
        "Try again!",
    ]


def test_a_quick_cue_stays_up_to_be_read():
    found = cues(said(SCRIPT, step=0.15, pause=3))
    assert all(len(c.content) / (c.end - c.start).total_seconds() < 17.1 for c in (found[0], *found[-2:]))


@given(
    st.lists(
        st.sampled_from([*SCRIPT.split(), "天。", "[a long remark" + " and more" * 9 + "]"]), min_size=1
    ),
    st.floats(0.05, 1.5),
)
def test_cues_keep_the_text_within_their_limits(pieces, step):
    found = cues(transcript := said("go " + " ".join(pieces), step))
    assert " ".join(cue.content for cue in found).split() == transcript.written.split()
    assert all(
        len(line) <= 42 and cue.content.count("\n") < 2 for cue in found for line in cue.content.split("\n")
    )
    assert all(one.end <= two.start for one, two in pairwise(found))
    assert all((cue.end - cue.start).total_seconds() <= 7.001 for cue in found)


def test_a_long_input_is_cut_in_the_pauses_between_sentences():
    transcript = said(" ".join([SCRIPT] * 6), pause=0.4)
    drafts = drafts_of(transcript)
    assert len(drafts) > 3 and len({draft.id for draft in drafts}) == len(drafts)
    assert all(draft.end - draft.start < 15 and draft.written[-1] in ".!" for draft in drafts)
    assert all(one.end <= two.start for one, two in pairwise(drafts))
    for word in transcript.words:
        assert sum(draft.start + 0.1 < word.start and word.end < draft.end - 0.1 for draft in drafts) == 1


@pytest.mark.parametrize(
    "text",
    [
        "=1+1",
        "-- yes",
        "@ann",
        "007",
        "3.50",
        "$2.50",
        "50%",
        "1/2",
        "12:30 pm",
        "May 5.",
        "mar-01",
        "1e5",
        "TRUE",
        "'=a",
        "1" * 12,
    ],
)
def test_what_a_spreadsheet_would_change_is_guarded(text):
    assert guarded(text) == "'" + text and unguarded(guarded(text)) == text


@pytest.mark.parametrize(
    "text", ["go 5", "25", "'tis", "May", "mia-01", "19-198-0001", "1272-128104-0000", "3M", ""]
)
def test_other_text_is_left_alone(text):
    assert guarded(text) == unguarded(text) == text


def test_the_table_is_a_corpus_even_when_numbers_lose_their_zeros(tmp_path):
    def one(name, text, **fields):
        return Transcript(name, f"/{name}.wav", (Word("a", 0, 1, 0.5, (), text),), 2.004, **fields)

    given = [
        one("0057", '"No," she said', speaker="0575", gender="f"),
        replace(one("b", "=2+2", start=1.125, recording="b", audio_channel=1), id="007"),
        Transcript("gone", "/gone.wav", error="no such file"),
    ]
    rows = list(csv.reader("".join(render_all(given, "tsv")).splitlines(), delimiter="\t"))
    assert rows[0][:6] == ["id", "audio", "start", "end", "text", "confidence"] and rows[1][0] == "0057"
    with open(path := tmp_path / "saved.csv", "w", newline="") as file:
        csv.writer(file).writerows([int(cell) if cell.isdigit() else cell for cell in row] for row in rows)
    assert [
        (u.id, u.start, u.end, u.text, u.speaker, u.gender, u.channel) for u in read_corpus(path, pytest.fail)
    ] == [
        ("0057", 0, 2.01, '"No," she said', "0575", "f", None),
        ("007", 1.125, 3.129, "=2+2", None, None, 1),
        ("gone", 0, None, None, None, None, None),
    ]


def test_elan_links_a_windows_drive_as_a_local_file():
    assert file_link(PureWindowsPath(r"C:\My tapes\a.wav")) == "file:///C:/My tapes/a.wav"
    assert file_link(PureWindowsPath(r"\\server\share\a.wav")) == "file://server/share/a.wav"
