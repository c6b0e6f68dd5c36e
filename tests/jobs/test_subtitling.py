"""What someone who subtitles a series needs."""

import os
import shutil

import numpy as np
import pytest
import soundfile
import srt
from speech import TEST, rows_of, run

import soundalike
from soundalike.audio.read import RATE, Span, read_audio

ROWS = rows_of(TEST)[:3]


@pytest.fixture
def episode(tmp_path):
    soundfile.write(
        path := tmp_path / "ep.wav",
        np.concatenate([read_audio(Span(row["audio"]), print) for row in ROWS]),
        RATE,
    )
    return path


def cues(episode, store, name, text):
    (episode.parent / name).write_text(text)
    return list(
        srt.parse(
            run("align", episode, "--text", episode.parent / name, "--store", store, "--format", "srt").stdout
        )
    )


def test_late_subtitles_keep_their_cues_and_tags_and_get_new_times(episode, demo_store):
    texts = [f"<i>{ROWS[0]['text']}</i>", ROWS[1]["text"].replace(" ", "\n", 1), ROWS[2]["text"]]
    late = "".join(f"{n}\n00:01:0{n},000 --> 00:01:0{n},900\n{text}\n\n" for n, text in enumerate(texts, 1))
    found = cues(episode, demo_store, "late.srt", late)
    assert [cue.content for cue in found] == texts and found[-1].start.total_seconds() < 6


def test_a_scripts_lines_are_cues_and_wrapped_prose_flows(episode, demo_store):
    lines = [row["text"] for row in ROWS]
    assert [cue.content for cue in cues(episode, demo_store, "verse.txt", "\n".join(lines))] == lines
    assert len(cues(episode, demo_store, "prose.txt", " ".join(lines))) < 3


def test_one_recognition_writes_several_outputs_and_python_can_write_any(episode, demo_store, tmp_path):
    outputs = [tmp_path / "out" / name for name in ("a.tsv", "a.srt")]
    (heard,) = soundalike.transcribe(episode, store=demo_store, output=outputs)
    assert outputs[1].read_text() == heard.render("srt")
    assert [row["text"] for row in rows_of(outputs[0])] == [segment.text for segment in heard.segments]


def test_episodes_of_one_name_keep_their_folders(episode, demo_store, tmp_path):
    for name in "s1/ep01.wav", "s2/ep01.wav", "s2/ep02.wav":
        (path := tmp_path / "shows" / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(episode, path)
    (tmp_path / "shows/s1/ep03.xyz").write_bytes(bytes(99))
    result = run(
        "transcribe", "shows", "--store", demo_store, "--format", "srt", "--output", "out", cwd=tmp_path
    )
    assert sorted(str(path.relative_to(tmp_path / "out")) for path in tmp_path.glob("out/**/*.srt")) == [
        "s1/ep01.srt",
        "s2/ep01.srt",
        "s2/ep02.srt",
    ]
    assert "ep03.xyz" in result.stderr


def test_drafts_are_read_back_whatever_the_audio_is_called(episode, demo_store, tmp_path):
    soundalike.transcribe(
        episode.rename(tmp_path / 'a\n"b".wav'), store=demo_store, output=tmp_path / "a.tsv"
    )
    result = soundalike.evaluate(tmp_path / "a.tsv", store=demo_store)
    assert result.total.words and result.wer == 0


def test_a_pipe_that_nobody_writes_to_is_refused(episode, demo_store, tmp_path):
    os.mkfifo(pipe := tmp_path / "ep.txt")
    assert "it is a pipe" in run("transcribe", episode, "--store", demo_store, "--words", pipe).stderr
    assert run("align", tmp_path, "--store", demo_store).returncode == 2
