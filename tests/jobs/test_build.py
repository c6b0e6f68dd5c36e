import logging
import os
import shutil
import signal
import subprocess
import time

import numpy as np
import pytest
import soundfile
from speech import COMMAND, TEST, TRAIN, files_of, rows_of, run, write_table

import soundalike
from soundalike.jobs.steps import shards, train
from soundalike.storage.shards import read_segments
from soundalike.storage.store import read_store

ROWS = rows_of(TRAIN)
FEW = ROWS[::3]


def build(tmp_path, rows, **options):
    corpus = write_table(tmp_path / "corpus.tsv", rows)
    return soundalike.build(
        corpus, store=tmp_path / "store", **{"front_end": "mfcc", "address": "none"} | options
    )


def test_unseen_voices_are_recognised_by_every_method(demo_store, growing_store):
    about = soundalike.info(store=demo_store)
    assert about.held_out_wer.keys() == {"knn+hmm", "knn+hmm+template", "best"}
    assert (about.utterances, len(about.speakers), about.genders, about.words) == (
        204,
        12,
        {"f": 102, "m": 102},
        26,
    )
    for method in about.methods:
        assert soundalike.evaluate(TEST, store=growing_store, method=method).wer <= 0.06, method


def test_bad_utterances_are_named_and_cost_the_others_nothing(tmp_path, caplog):
    (tmp_path / "junk.wav").write_text("not audio")
    soundfile.write(tmp_path / "blip.wav", np.random.default_rng(0).normal(0, 0.1, 1600), 16000)
    longest = max(ROWS, key=lambda row: len(row["text"]))
    bad = {
        "gone": ({"audio": "gone.wav"}, "no such file"),
        "junk": ({"audio": "junk.wav"}, "cannot be read as audio"),
        "blip": ({"audio": "blip.wav"}, "will not align"),
        "mute": ({"text": "[noise]"}, "no words"),
        "wrong": ({"text": "six left six"}, "does not fit its audio"),
    }
    soundfile.write(cut := tmp_path / "cut.wav", *soundfile.read(ROWS[0]["audio"]))
    cut.write_bytes(cut.read_bytes()[:-6000])
    change = build(
        tmp_path,
        [ROWS[0] | {"audio": cut}, *ROWS[2::2]]
        + [longest | {"id": name} | fault for name, (fault, _) in bad.items()],
    )
    assert change.store.utterances == len(ROWS[::2]) and change.left_out.keys() == bad.keys()
    assert caplog.text.count("cut.wav: the file is cut off") == 1
    for name, (_, cause) in bad.items():
        assert cause in change.left_out[name] and f"left out {name}: " in caplog.text


def test_another_language_needs_no_lexicon_speaker_or_gender(tmp_path):
    greek = str.maketrans("abcdefghijklmnopqrstuvwxyz", "αβψδεφγηιξκλμνοπжρστθωшχυζ")
    greek |= {ord("e"): "ε˥", ord("i"): "и:", ord("f"): "!"}

    def translated(rows):
        return [{"audio": row["audio"], "text": row["text"].translate(greek), "room": "=A1"} for row in rows]

    build(tmp_path, translated(ROWS[::2]), front_end="fbank")
    store = read_store(str(tmp_path / "store"))
    assert not store.manifest.english
    assert next(read_segments(store.location, store.manifest.shards[0])).utterance.columns == {"room": "=A1"}
    test = write_table(tmp_path / "test.tsv", translated(rows_of(TEST)))
    result = soundalike.evaluate(test, store=tmp_path / "store")
    assert result.wer < 0.15 and "five".translate(greek) in {
        w for u in result.utterances for w in u.hypothesis
    }
    assert store.changed(parts={"orthography": None}).orthography.words("!и:ωε˥") == [
        "и",
        "ωε",
    ]  # as released
    shown = run("validate", test, "--address", "none", "--letters", "!a ˥")
    assert shown.returncode == 0 and "ε˥ " in shown.stdout and "dropped\n  : " in shown.stdout


def test_text_brings_words_that_were_never_recorded(tmp_path):
    (tmp_path / "text.txt").write_text(
        "".join(f"{row['text'].capitalize()}.\n" for row in ROWS) + "Zorblat!\n"
    )
    change = build(
        tmp_path, [row for row in ROWS if "nine" not in row["text"]], lm_text=tmp_path / "text.txt"
    )
    assert change.store.words == 27
    heard = {t.id: t.text for t in soundalike.transcribe(TEST, store=tmp_path / "store")}
    assert np.mean(["nine" in heard[row["id"]] for row in rows_of(TEST) if "nine" in row["text"]]) > 0.5


def test_one_recording_is_enough_for_a_store(tmp_path):
    build(tmp_path, ROWS[:1], shards=3)
    assert soundalike.transcribe(ROWS[0]["audio"], store=tmp_path / "store")[0].text == ROWS[0]["text"]


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ([ROWS[0] | {"audio": "gone.wav"}], {}, r"no utterance can be used.*gone\.wav: no such file"),
        ([ROWS[0] | {"text": ""}], {}, "no utterance has a transcript"),
        ([ROWS[0], ROWS[1] | {"id": ROWS[0]["id"]}], {}, "more than one utterance"),
        (FEW, {"lexicon": "gone.dic"}, r"gone\.dic: no such file"),
        (FEW, {"lm_text": "gone"}, "gone: no such file"),
        (FEW, {"lm_text": os.devnull}, "no words to train"),
        (FEW, {"lm": TRAIN}, r"train\.tsv"),
        (FEW, {"lm": TRAIN, "lm_text": TRAIN}, "not both"),
        (FEW, {"shards": 0}, "at least 1 shard"),
        (FEW, {"workers": 0}, "at least 1"),
        (FEW, {"index": "IVFx"}, "IVFx"),
        (FEW, {"address": "nowhere"}, "no Ray cluster at nowhere"),
    ],
)
def test_a_refused_build_leaves_nothing(tmp_path, rows, options, message):
    with pytest.raises(soundalike.SoundalikeError, match=message):
        build(tmp_path, rows, **options)
    assert not (tmp_path / "store").exists()


def test_nothing_is_overwritten(store_copy, tmp_path):
    (tmp_path / "photos" / "parts").mkdir(parents=True)
    (tmp_path / "photos" / "parts" / "cat.jpg").write_text("cat")
    before = files_of(tmp_path)
    for place, cause in (
        (store_copy, "already a store"),
        (tmp_path / "photos", "not empty"),
        (store_copy / "manifest.json", "is a file"),
    ):
        with pytest.raises(soundalike.StoreError, match=cause):
            soundalike.build(TRAIN, store=place, front_end="mfcc")
    assert files_of(tmp_path) == before


def test_a_killed_build_goes_on_to_the_same_store(tmp_path, demo_store):
    arguments = ["build", TRAIN, "--store", tmp_path / "store", "--front-end", "mfcc", "--address", "none"]
    with subprocess.Popen([*COMMAND, *arguments], stderr=subprocess.DEVNULL) as process:
        while process.poll() is None and not list(tmp_path.glob("store/shards/*")):
            time.sleep(0.02)
        os.kill(process.pid, signal.SIGKILL)
    assert "build has not finished" in run("info", "--store", tmp_path / "store").stderr
    again = run(*arguments)
    assert again.returncode == 0 and "Fitting" not in again.stderr
    assert files_of(tmp_path / "store") == files_of(demo_store)


def test_going_on_keeps_finished_shards_and_notices_changed_audio(tmp_path, monkeypatch, caplog):
    rows = [*FEW[:-1], FEW[-1] | {"audio": shutil.copy(FEW[-1]["audio"], tmp_path / "last.opus")}]
    caplog.set_level(logging.INFO, "soundalike")

    def interrupted_build():
        caplog.clear()
        with pytest.raises(KeyboardInterrupt):
            build(tmp_path, rows, shards=2)
        return "Fitting" in caplog.text

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(train, "Trainer", interrupt)
    assert interrupted_build()
    with monkeypatch.context() as patch:
        patch.setattr(shards, "align_batch", None)
        assert not interrupted_build()
    samples, rate = soundfile.read(rows[-1]["audio"])
    soundfile.write(rows[-1]["audio"], samples / 2, rate, format="WAV")
    assert interrupted_build()


def test_a_file_name_that_is_not_utf8_is_named(tmp_path):
    (tmp_path / "words" / "stop").mkdir(parents=True)
    shutil.copy(ROWS[0]["audio"], tmp_path / "words" / "stop" / os.fsdecode(b"caf\xe9.opus"))
    (tmp_path / "words" / "stop" / os.fsdecode(b"caf\xe9.txt")).write_text(ROWS[0]["text"])
    with pytest.raises(soundalike.InputError, match="not UTF-8; rename it"):
        soundalike.build(tmp_path / "words", store=tmp_path / "store", front_end="mfcc")
