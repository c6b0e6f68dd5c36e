"""The commands with a Whisper alone, on real speech."""

import json
from itertools import pairwise

import jiwer
import numpy as np
import pytest
import soundfile
from speech import rows_of, run, write_table

import soundalike
from soundalike.audio.read import RATE, read_audio
from soundalike.corpus.utterance import Utterance

TINY = "openai/whisper-tiny"


@pytest.fixture(scope="module")
def rows(speech_data):
    return rows_of(speech_data / "libri-train.tsv")[:400:100]


@pytest.fixture(scope="module")
def table(rows, tmp_path_factory):
    return write_table(tmp_path_factory.mktemp("alone") / "c.tsv", rows)


@pytest.fixture(scope="module")
def joined(rows, speech_data, table):
    """With ten seconds of wind in the middle; and where each utterance starts."""
    clips = [read_audio(Utterance("", row["audio"]), print) for row in rows]
    clips[1] = np.r_[
        clips[1], read_audio(Utterance("", str(next(speech_data.glob("noise/wind*"))), end=10), print)
    ]
    soundfile.write(path := table.parent / "long.wav", np.concatenate(clips), RATE, "FLOAT")
    return path, np.cumsum([0, *map(len, clips)]) / RATE


def test_the_command_the_recogniser_and_ray_give_the_same_timed_words(rows, table, tmp_path):
    heard = soundalike.transcribe(table, model=TINY)
    assert (
        soundalike.evaluate(table, model=TINY, report=tmp_path / "r.html").wer < 0.15
        and TINY in (tmp_path / "r.html").read_text()
    )
    assert soundalike.transcribe(table, model=TINY, address="local") == heard
    line = json.loads(
        run(
            "transcribe", rows[0]["audio"], "--model", TINY, "--language", "en-GB", "--format", "jsonl"
        ).stdout
    )
    with soundalike.Recogniser(model=TINY) as recogniser:
        assert (
            recogniser.transcribe(rows[0]["audio"]).words == heard[0].words and line["text"] == heard[0].text
        )
    for one in heard:
        assert all(
            a <= b for a, b in pairwise([0, *(t for w in one.words for t in (w.start, w.end)), one.duration])
        )
        assert all(0 < word.confidence <= 1 and not word.exemplars for word in one.words)


def test_a_long_recording_loses_no_passage_and_gains_none_from_noise(rows, joined):
    (heard,), starts = soundalike.transcribe(joined[0], model=TINY), joined[1]
    assert heard.duration > 50 and jiwer.wer(" ".join(row["text"].lower() for row in rows), heard.text) < 0.15
    assert not [word for word in heard.words if starts[2] - 9 < word.start < starts[2] - 1]


def test_a_long_text_is_aligned_to_its_own_utterances(rows, joined, caplog):
    with soundalike.Recogniser(model=TINY) as recogniser:
        words = recogniser.align(joined[0], " ".join(row["text"] for row in rows)).words
    owners = np.repeat(np.arange(len(rows)), [len(row["text"].split()) for row in rows])
    assert np.mean(np.searchsorted(joined[1], [(w.start + w.end) / 2 for w in words]) - 1 == owners) > 0.98
    assert "does not fit" not in caplog.text


def test_align_doubts_only_the_wrong_text(rows, tmp_path, caplog):
    right, _ = soundalike.align(
        write_table(tmp_path / "c.tsv", [rows[0], rows[1] | {"text": rows[2]["text"]}]), model=TINY
    )
    assert right.text == rows[0]["text"].lower()
    assert f"{rows[1]['id']}: its text does not fit" in caplog.text and rows[0]["id"] not in caplog.text


def test_an_unknown_language_is_refused_with_the_nearest(table):
    with pytest.raises(soundalike.InputError, match="unknown language 'englsh'; did you mean"):
        soundalike.transcribe(table, model=TINY, language="englsh")
