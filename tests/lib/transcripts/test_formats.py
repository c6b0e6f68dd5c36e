import json
import re
import shutil
import subprocess
from contextlib import suppress
from dataclasses import replace
from urllib.parse import unquote

import pytest
import srt
import webvtt
from hypothesis import given
from hypothesis import strategies as st
from praatio import textgrid

from soundalike.corpus.read import read_corpus
from soundalike.corpus.utterance import Utterance
from soundalike.errors import InputError
from soundalike.transcripts.formats import (
    FORMATS,
    ONE_FILE_PER_INPUT,
    SUFFIXES,
    from_json,
    render,
    render_all,
)
from soundalike.transcripts.transcript import Exemplar, Transcript, Word

WORDS = (
    Word("enter", 0.31, 0.68, 0.97, (Exemplar("an12-fash-b", "fash", 0.22, 0.61),)),
    Word("five", 0.68, 1.0, 0.5),
    Word("café", 3661.5, 3662.0, 1.0),
)
CALL = Transcript("call-17", "call-17.wav", WORDS, 3700.0)
FAILED = Transcript("b", "b.wav", error="b.wav: the file is empty")
MARKUP = ["<b>", "-->", '"r&d"', "{\\an8}"]
AWKWARD = Transcript("a (1)", "a.wav", tuple(Word(word, 1.0, 1.0, 1.0) for word in MARKUP))


def saved(folder, transcript, format):
    path = folder / f"a{SUFFIXES[format]}"
    path.write_text(render(transcript, format), encoding="utf-8")
    return str(path)


def test_line_formats():
    assert render(CALL, "text") == "enter five café\n"
    assert render(CALL, "trn") == "enter five café (call-17)\n"
    assert render(CALL, "ctm").splitlines()[0] == "call-17 1 0.310 0.370 enter 0.9700"
    assert [render(FAILED, format) for format in ("text", "trn", "ctm")] == ["\n", "(b)\n", ""]
    assert render(AWKWARD, "trn").endswith(" (a%20%281%29)\n")
    assert set(SUFFIXES) == set(FORMATS) > ONE_FILE_PER_INPUT
    with pytest.raises(InputError, match="choose from text, jsonl"):
        render(CALL, "docx")


def test_jsonl_has_the_documented_fields():
    exemplar = {"utterance": "an12-fash-b", "speaker": "fash", "start": 0.22, "end": 0.61}
    word = {"word": "enter", "start": 0.31, "end": 0.68, "confidence": 0.97, "exemplars": [exemplar]}
    assert json.loads(render(replace(CALL, words=WORDS[:1]), "jsonl")) == {
        "id": "call-17",
        "audio": "call-17.wav",
        "text": "enter",
        "words": [word | {"written": "enter"}],
        "written": "enter",
    }
    assert from_json(render(CALL, "jsonl")) == replace(CALL, duration=0.0)
    assert from_json(render(FAILED, "jsonl")) == FAILED


@given(st.text(st.characters(codec="utf-8") | st.sampled_from("\u2028\x85\udcff")))
def test_any_text_stays_on_one_json_line(text):
    transcript = Transcript(text, text, (Word(text, 0.0, 1.0, 1.0, (), text[1:], False),))
    [line] = render(transcript, "jsonl").encode().decode().splitlines()
    assert from_json(line) == transcript


@given(st.integers(0, 400), st.integers(0, 12), st.sampled_from(["", "null", "[]", "{}", "1", '"']))
def test_any_line_gives_a_transcript_or_an_input_error(position, length, scrap):
    line = render(CALL, "jsonl")
    with suppress(InputError):
        render(from_json(line[:position] + scrap + line[position + length :]), "text")


def test_srt_is_read_by_the_srt_library():
    cues = [
        (cue.start.total_seconds(), cue.end.total_seconds(), cue.content)
        for cue in srt.parse(render(CALL, "srt"))
    ]
    assert cues == [(0.31, 1.0, "enter five"), (3661.5, 3662.0, "café")]
    [cue] = srt.parse(render(AWKWARD, "srt"))
    assert cue.content.replace("\u2060", "").split() == MARKUP
    assert "<b>" not in cue.content and cue.end > cue.start


def test_cues_are_short_enough_to_read():
    words = tuple(Word(f"word{index}", index * 0.3, index * 0.3 + 0.3, 1.0) for index in range(100))
    cues = list(srt.parse(render(replace(CALL, words=words), "srt")))
    assert [word for cue in cues for word in cue.content.split()] == [word.word for word in words]
    assert all(re.fullmatch(r".{1,42}(\n.{1,42})?", cue.content) for cue in cues)


def test_vtt_is_read_by_webvtt(tmp_path):
    cues = [(cue.start, cue.end, cue.text) for cue in webvtt.read(saved(tmp_path, CALL, "vtt"))]
    assert cues == [("00:00:00.310", "00:00:01.000", "enter five"), ("01:01:01.500", "01:01:02.000", "café")]
    assert "&lt;b&gt; --&gt;" in webvtt.read(saved(tmp_path, AWKWARD, "vtt"))[0].raw_text
    assert not webvtt.read(saved(tmp_path, FAILED, "vtt")).captions


@pytest.mark.parametrize("transcript", [CALL, AWKWARD, FAILED])
def test_textgrid_is_read_by_praatio(tmp_path, transcript):
    grid = textgrid.openTextgrid(saved(tmp_path, transcript, "textgrid"), False, reportingMode="error")
    entries = grid.getTier("words").entries
    assert [entry.label for entry in entries] == [word.word for word in transcript.words]
    if transcript is CALL:
        assert [entry[:2] for entry in entries] == [(word.start, word.end) for word in WORDS]
        assert grid.maxTimestamp == 3700


@pytest.mark.parametrize("format", sorted(ONE_FILE_PER_INPUT))
def test_a_corrected_transcript_serves_as_a_corpus(tmp_path, format):
    (tmp_path / "a.wav").touch()
    spans = [
        (one.start, one.end, one.text) for one in read_corpus(saved(tmp_path, CALL, format), pytest.fail)
    ]
    assert spans == [(0.31, 1.0, "enter five"), (3661.5, 3662.0, "café")]


@pytest.mark.skipif(not shutil.which("sctk"), reason="NIST's SCTK is not installed")
@pytest.mark.parametrize(
    ("format", "kind", "reference"),
    [
        ("trn", "trn", "enter nine café (call-17)\n"),
        ("ctm", "stm", "call-17 1 call 0 3700 enter nine café\n"),
    ],
)
def test_sclite_scores_trn_and_ctm(tmp_path, format, kind, reference):
    (tmp_path / "reference").write_text(reference, encoding="utf-8")
    files = ["-r", str(tmp_path / "reference"), kind, "-h", saved(tmp_path, CALL, format), format]
    options = ["-i", "rm", "-e", "utf-8", "-o", "pralign", "stdout"]
    result = subprocess.run(["sctk", "sclite", *files, *options], capture_output=True, check=True)
    assert b"Scores: (#C #S #D #I) 2 1 0 0" in result.stdout


def test_ids_that_differ_stay_apart():
    ids = ["a b", "a_b", "a  b", "a\tb", "a%20b", "a(b", "a)b", ";;a", "__a", "50%"]
    for format, field in (("ctm", 0), ("stm", 0), ("trn", -1)):
        names = [render(replace(CALL, id=name), format).split()[field].strip("()") for name in ids]
        assert [unquote(name) for name in names] == ids
        assert (names[1], names[-1]) == ("a_b", "50%")


def two_calls(folder):
    """A Kaldi folder whose ids are not in the order of its recordings and times, and what was heard in it."""
    files = {
        "wav.scp": "r2 b.wav\nleft sox a.wav -t wav - remix 1 |\nright sox a.wav -t wav - remix 2 |\n",
        "reco2file_and_channel": "left r1 A\nright r1 B\n",
        "segments": "u1 r2 0 2 1\nu2 right 10 12\nu3 right 9 10\nu4 left 1 2\n",
        "text": "u1 one\nu2 two\nu3 three\nu4 four\n",
        "utt2spk": "u1 ann\nu2 bob\nu3 bob\nu4 cy\n",
    }
    for name, text in files.items():
        (folder / name).write_text(text)
    return [
        Transcript.of(one, (Word(one.text, one.start + 0.25, one.start + 0.75, 1.0),), one.end - one.start)
        for one in read_corpus(folder, pytest.fail)
    ]


def test_segments_are_written_by_recording_channel_and_time(tmp_path):
    transcripts = two_calls(tmp_path)
    assert "".join(render_all(transcripts, "ctm")).splitlines() == [
        "r1 A 1.250 0.500 four 1.0000",
        "r1 B 9.250 0.500 three 1.0000",
        "r1 B 10.250 0.500 two 1.0000",
        "r2 2 0.250 0.500 one 1.0000",
    ]
    assert "".join(render_all(transcripts, "text")) == "one\ntwo\nthree\nfour\n"
    (tmp_path / "stm").write_text("".join(render_all(transcripts, "stm")))

    def essentials(location):
        return {
            (u.audio, u.channel, u.speaker, u.start, u.end, u.text)
            for u in read_corpus(location, pytest.fail)
        }

    assert essentials(tmp_path / "stm") == essentials(tmp_path)


@pytest.mark.skipif(not shutil.which("sctk"), reason="NIST's SCTK is not installed")
@pytest.mark.parametrize(("format", "kind"), [("ctm", "stm"), ("trn", "trn")])
def test_sclite_scores_segments_and_ids_that_are_alike(tmp_path, format, kind):
    whole = [Transcript(name, "", (Word("go", 0, 1, 1.0),), 1.0) for name in ("s-a b", "s-a_b")]
    said = [*whole, *two_calls(tmp_path)]
    heard = [*said[:-1], replace(said[-1], words=(replace(said[-1].words[0], word="for"),))]
    (tmp_path / "said").write_text("".join(render_all(said, kind)))
    (tmp_path / "heard").write_text("".join(render_all(heard, format)))
    command = [
        "sctk",
        "sclite",
        "-r",
        "said",
        kind,
        "-h",
        "heard",
        format,
        "-i",
        "rm",
        "-o",
        "pralign",
        "stdout",
    ]
    result = subprocess.run(command, capture_output=True, check=True, text=True, cwd=tmp_path)
    assert sorted(re.findall(r"Scores: .*\) (.*)", result.stdout)) == ["0 1 0 0", *["1 0 0 0"] * 5]


def test_jsonl_gives_the_main_language_and_that_of_each_word_in_another():
    words = Word("dobrý", 0, 0.3, 1, language="cs"), Word("den", 0.3, 0.5, 1, language="cs")
    transcript = Transcript.of(Utterance("a", "a.wav"), (*words, Word("hello", 1, 2, 1, language="en")))
    fields = json.loads(line := render(transcript, "jsonl"))
    assert fields["language"] == "en"
    assert [word.get("language") for word in fields["words"]] == ["cs", "cs", None]
    assert from_json(line) == transcript
    told = Transcript.of(Utterance("a", "a.wav"), (Word("hej", 0, 1, 1),), language="sv")
    assert (told.language, told.words[0].language) == ("sv", "sv")
    assert from_json(render(told, "jsonl")) == told
