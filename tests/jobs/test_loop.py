"""Transcribe, correct, add."""

import csv
import json
import logging
import re
import sys

import numpy as np
import pytest
import soundfile
from speech import TEST, rows_of, run, write_table

import soundalike
from soundalike.audio.read import RATE, read_audio
from soundalike.corpus.utterance import Utterance
from soundalike.jobs.cli import main

ROWS = rows_of(TEST)


def drafts(table):
    with open(table, newline="") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def test_corrected_drafts_teach_their_spelling_until_they_are_forgotten(store_copy, tmp_path):
    table, audio = tmp_path / "fix.tsv", ROWS[1]["audio"]
    assert (
        run("transcribe", ROWS[0]["audio"], audio, "--store", store_copy, "--output", table).returncode == 0
    )
    rows = drafts(table)
    assert [(row["id"], row["text"]) for row in rows] == [(row["id"], row["text"]) for row in ROWS[:2]]
    rows[1]["text"] = "Go left 1, TuRn right three."
    assert not soundalike.add(write_table(table, rows), store=store_copy).left_out
    with pytest.raises(soundalike.InputError, match="would be overwritten"):
        soundalike.transcribe(audio, store=store_copy, output=table)

    assert run("transcribe", audio, "--store", store_copy).stdout == "go left one turn right three\n"
    assert (
        run("transcribe", audio, "--store", store_copy, "--written").stdout == "go left 1 TuRn right three\n"
    )
    assert soundalike.Recogniser(store_copy).transcribe(audio).written == "go left 1 TuRn right three"
    soundalike.forget(store=store_copy, utterances=[rows[1]["id"]])
    assert soundalike.transcribe(audio, store=store_copy)[0].written == ROWS[1]["text"]


def test_the_rows_of_a_long_recording_hold_their_words(demo_store, tmp_path):
    clips = [read_audio(Utterance("", row["audio"]), print) for row in ROWS]
    soundfile.write(audio := tmp_path / "long.flac", np.concatenate(clips), RATE)
    soundalike.transcribe(audio, store=demo_store, output=tmp_path / "rows.tsv")
    result = soundalike.evaluate(tmp_path / "rows.tsv", store=demo_store)
    assert len(result.utterances) > 2 and result.wer < 0.03


def test_review_holds_each_input_with_its_sound_and_names_a_failure(demo_store, tmp_path, monkeypatch):
    for module in ("jobs", "report"):
        monkeypatch.setattr(f"soundalike.{module}.review.DOUBTFUL", 2)
    result = run(
        "review", ROWS[0]["audio"], "gone.wav", "--store", demo_store, "--output", "a.html", cwd=tmp_path
    )
    assert result.returncode == 1 and "gone.wav: no such file" in result.stderr
    page = (tmp_path / "a.html").read_text()
    (segment,) = json.loads(re.search('id="data">(.*?)</script>', page)[1])["segments"]
    assert (segment["id"], segment["text"]) == (ROWS[0]["id"], ROWS[0]["text"]) and "1 input failed" in page
    sources = [doubt["sources"][0] for doubt in segment["doubts"]]
    assert [one["spelling"] for one in sources] == ROWS[0]["text"].split() and all(
        one["sound"] for one in sources
    )
    with pytest.raises(soundalike.InputError, match="would be overwritten"):
        soundalike.review(TEST, store=demo_store, output=TEST)


def test_plain_lines_name_their_inputs_on_a_terminal_only(demo_store, tmp_path, capsys, monkeypatch):
    corpus = write_table(tmp_path / "c.tsv", ROWS[:2])
    monkeypatch.setattr(main, "log", logging.getLogger("unused"))
    for terminal, first in ((False, "start music"), (True, "mia-01: start music")):
        monkeypatch.setattr(sys.stdout, "isatty", lambda terminal=terminal: terminal)
        main.run(["transcribe", str(corpus), "--store", str(demo_store)])
        assert capsys.readouterr().out.splitlines()[0] == first
