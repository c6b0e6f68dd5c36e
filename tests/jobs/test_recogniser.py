import io
import os
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import soundfile
from speech import TEST, TRAIN, files_of, rows_of, write_table
from threadpoolctl import threadpool_info, threadpool_limits

import soundalike
from soundalike import InputError, Recogniser
from soundalike.audio.read import RATE, read_audio
from soundalike.corpus.utterance import Utterance

ROWS = rows_of(TEST)


@pytest.fixture(scope="module")
def recogniser(demo_store):
    with Recogniser(demo_store) as loaded:
        yield loaded


def test_every_form_of_audio_gives_the_commands_words(recogniser, demo_store, tmp_path):
    left = (read_audio(Utterance("", ROWS[0]["audio"]), print) * 20_000).astype(np.int16).repeat(2)
    soundfile.write(path := tmp_path / "a.wav", stereo := np.column_stack([left, left // 2]), 2 * RATE)
    (expected,) = soundalike.transcribe(path, store=demo_store)
    assert expected.text == ROWS[0]["text"] and recogniser.transcribe(path) == expected
    for audio in (str(path), path.read_bytes(), io.BytesIO(path.read_bytes())):
        assert recogniser.transcribe(audio).words == expected.words
    for audio in (stereo, stereo.T, stereo / 32768):
        assert recogniser.transcribe(audio, 2 * RATE).words == expected.words


def test_a_long_recording_is_cut_as_the_command_cuts_it(recogniser, demo_store, tmp_path):
    samples = np.concatenate([read_audio(Utterance("", row["audio"]), print) for row in ROWS])
    soundfile.write(tmp_path / "long.wav", samples, RATE, "FLOAT")
    (expected,) = soundalike.transcribe(tmp_path / "long.wav", store=demo_store)
    found = recogniser.transcribe(samples, RATE)
    assert found.duration == expected.duration > 36 and found.words == expected.words


def test_two_live_side_by_side_on_many_threads(recogniser, demo_store, demo_transcripts):
    wordy = Recogniser(demo_store, settings={"word_cost": -60})
    with ThreadPoolExecutor(6) as pool:
        both = list(
            pool.map(lambda row: [one.transcribe(row["audio"]) for one in (recogniser, wordy)], ROWS[:12])
        )
    assert [plain.words for plain, _ in both] == [t.words for t in demo_transcripts[:12]]
    assert all(len(other.words) > len(plain.words) for plain, other in both)


def test_it_leaves_no_trace(demo_store, tmp_path, monkeypatch):
    def state():
        return dict(os.environ), {one["filepath"]: one["num_threads"] for one in threadpool_info()}

    monkeypatch.setenv("SOUNDALIKE_CACHE", str(tmp_path))
    monkeypatch.setitem(sys.modules, "ray", None)
    with threadpool_limits(3):
        before, files = state(), files_of(demo_store)
        with Recogniser(demo_store) as loaded:
            assert (
                loaded.transcribe(ROWS[0]["audio"]).words
                and loaded.align(ROWS[0]["audio"], ROWS[0]["text"]).words
            )
        assert state()[0] == before[0] and state()[1].items() >= before[1].items() and 3 in before[1].values()
    assert not files_of(tmp_path) and files_of(demo_store) == files


def test_it_keeps_its_version_until_it_reloads_and_holds_up_no_forget(store_copy, tmp_path, caplog):
    def cited():
        return {
            e.speaker for row in ROWS[:8] for w in loaded.transcribe(row["audio"]).words for e in w.exemplars
        }

    loaded = Recogniser(store_copy)
    soundalike.forget(store=store_copy, speakers={row["speaker"] for row in rows_of(TRAIN)} - {"ada", "gus"})
    assert "still reads" not in caplog.text and cited() > {"ada", "gus"}
    loaded.reload()
    assert cited() == {"ada", "gus"}
    loaded.close()
    with pytest.raises(InputError, match="closed"):
        cited()


def test_align_gives_the_commands_times(recogniser, demo_store, tmp_path):
    row = ROWS[0] | {"text": ROWS[0]["text"].title() + "!"}
    (expected,) = soundalike.align(write_table(tmp_path / "c.tsv", [row]), store=demo_store)
    assert recogniser.align(Path(ROWS[0]["audio"]).read_bytes(), row["text"]).words == expected.words


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: r.transcribe(None), "not NoneType"),
        (lambda r: r.transcribe([0.0] * RATE, RATE), "not list"),
        (lambda r: r.transcribe(np.zeros(RATE)), "sample_rate"),
        (lambda r: r.transcribe(b"not audio"), "cannot be read as audio"),
        (lambda r: r.transcribe("gone.wav"), "no such file"),
        (lambda r: r.align(ROWS[0]["audio"], ["a"]), "text must be a string"),
        (lambda r: r.align(ROWS[0]["audio"], "..."), "no words"),
        (lambda r: r.align(ROWS[0]["audio"], "go 漢"), "no pronunciation for 漢"),
        (lambda r: Recogniser(r.setup.store.location, settings={1: 2}), "unknown setting"),
        (lambda r: Recogniser(3), "store must be a path"),
        (lambda r: Recogniser("s", settings=["beam"]), "mapping"),
    ],
)
def test_what_is_wrong_is_named(recogniser, call, message):
    with pytest.raises(InputError, match=message):
        call(recogniser)
