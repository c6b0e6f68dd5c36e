"""The default store: corrections count at once, on new speech, and can be taken back."""

import re
import shutil

import pytest
from speech import NAME, files_of, rows_of, run, write_table

import soundalike
from soundalike.corpus.read import read_corpus
from soundalike.hmm.features import front_ends
from soundalike.jobs.steps import engine_choice
from soundalike.storage.store import read_store
from soundalike.text.orthography import Orthography


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("transducer")


@pytest.fixture(scope="module")
def spelled(speech_data, folder):
    """A table to store, and one of other speakers."""
    rows = rows_of(speech_data / "an4-train.tsv")
    return write_table(folder / "train.tsv", rows[:-100:8]), write_table(folder / "test.tsv", rows[-80::4])


@pytest.fixture(scope="module")
def store(folder, spelled):
    """Do not change it."""
    assert soundalike.build(spelled[0], store=folder / "store", address="none").store.kind == "transducer"
    return folder / "store"


@pytest.fixture
def copy(store, tmp_path):
    return shutil.copytree(store, tmp_path / "copy")


def test_the_sound_of_a_few_minutes_cuts_the_errors_of_other_speakers(store, spelled):
    before, alone = files_of(store), soundalike.evaluate(spelled[1]).wer
    best, text = (soundalike.evaluate(spelled[1], store=store, method=name).wer for name in ("best", "text"))
    sparse = soundalike.evaluate(spelled[1], store=store, settings={"weighting": "sparse"}).wer
    assert max(best, sparse) < 0.6 * min(alone, text) and files_of(store) == before


def test_unlike_speech_is_no_worse_and_capitals_teach_no_style(store, speech_data, tmp_path):
    table = write_table(tmp_path / "c.tsv", rows_of(speech_data / "libri-train.tsv")[:300:100])
    assert soundalike.evaluate(table, store=store).wer <= soundalike.evaluate(table).wer
    assert not any(
        word.written.isupper()
        for one in soundalike.transcribe(table, store=store)
        for word in one.words
        if len(word.word) > 1
    )


def test_a_store_in_another_language_scores_english_by_english_rules(speech_data, tmp_path):
    soundalike.build(
        write_table(tmp_path / "a.tsv", rows_of(speech_data / "czech-train.tsv")[:3]), store=tmp_path / "s"
    )
    row = rows_of(speech_data / "libri-train.tsv")[0] | {"text": "There were 52 of them."}
    (scored,) = soundalike.evaluate(write_table(tmp_path / "b.tsv", [row]), store=tmp_path / "s").utterances
    assert scored.reference == ("there", "were", "fifty", "two", "of", "them")


def test_a_corrected_name_is_right_in_other_sentences_until_it_is_forgotten(named, tmp_path):
    def right():
        heard = soundalike.transcribe([row["audio"] for row in named[2:]], store=store)
        return [word for one in heard for word in one.words if word.word == NAME.lower()]

    store = tmp_path / "store"
    soundalike.build(write_table(tmp_path / "a.tsv", named[:1]), store=store)
    assert NAME in run("add", write_table(tmp_path / "b.tsv", named[1:2]), "--store", store).stdout
    assert soundalike.info(store=store, words=True).learnt_words[NAME]
    assert len(found := right()) >= 2
    assert {one.utterance for word in found for one in word.exemplars} <= {row["id"] for row in named[:2]}
    assert any(word.exemplars for word in found)
    soundalike.explain(named[2]["audio"], store=store, output=tmp_path / "why.html")
    assert (tmp_path / "why.html").read_text().count("data:audio") > 1
    soundalike.forget(store=store, words=NAME)
    assert not right() and NAME not in soundalike.info(store=store, words=True).learnt_words


def test_forgetting_needs_no_audio_and_gives_the_store_built_without(spelled, tmp_path):
    rows = rows_of(spelled[0])[:40]
    speaker = rows[10]["speaker"]
    rows = [row | {"audio": shutil.copy(row["audio"], tmp_path)} for row in rows]
    soundalike.build(write_table(tmp_path / "a.tsv", rows), store=tmp_path / "all")
    soundalike.build(
        write_table(tmp_path / "b.tsv", [row for row in rows if row["speaker"] != speaker]),
        store=tmp_path / "rest",
    )
    for audio in tmp_path.glob("*.flac"):
        audio.unlink()
    assert run("forget", "--speaker", speaker, "--store", tmp_path / "all").returncode == 0
    forgot, never = (read_store(str(tmp_path / name)).manifest for name in ("all", "rest"))
    assert {*never.files()} == {*forgot.files()} - {forgot.parts["erased"]} and forgot.fitted == never.fitted
    assert not any(speaker.encode() in data for data in files_of(tmp_path / "all").values())


def test_a_wrong_text_of_new_words_is_left_out_every_time(copy, spelled, tmp_path):
    rows = rows_of(spelled[1])[:6]
    rows[1]["text"], rows[4]["text"] = "open the window", "we went home"
    table = write_table(tmp_path / "c.tsv", rows)
    assert list(soundalike.add(table, store=copy).left_out) == [rows[1]["id"], rows[4]["id"]]
    before = files_of(copy)
    assert len(soundalike.add(table, store=copy).left_out) == 2 and files_of(copy) == before


def test_the_words_are_the_same_on_eight_shards_and_on_ray(store, copy, spelled):
    assert soundalike.refit(store=copy, shards=8).store.shards == 8
    heard = soundalike.transcribe(spelled[1], store=store)
    assert soundalike.transcribe(spelled[1], store=copy, address="none") == heard
    assert soundalike.transcribe(spelled[1], store=copy, address="local") == heard


def test_a_sweep_varies_the_concatenation_costs(store, spelled, tmp_path):
    (tmp_path / "s.toml").write_text(
        f"[corpora.a]\nstore = '{store}'\ntest = '{spelled[1]}'\n[decode]\nvote_weight = [0, 1]\ngender_cost = 1"
    )
    off, on = soundalike.sweep(tmp_path / "s.toml", output=tmp_path / "out", address="none")
    assert (
        on.evaluation.utterances
        == soundalike.evaluate(spelled[1], store=store, settings={"gender_cost": 1}).utterances
    )
    assert on.evaluation.wer < off.evaluation.wer


def test_what_needs_an_hmm_says_so(store, spelled):
    for options in {"method": "knn+hmm"}, {"oracle": True}, {"grammar": "a.gram"}:
        with pytest.raises(soundalike.InputError, match="--front-end"):
            soundalike.evaluate(spelled[1], store=store, **options)


def test_an_hmm_store_moves_to_the_transducer_whole(spelled, tmp_path):
    table = write_table(tmp_path / "c.tsv", rows_of(spelled[0])[:20])
    before = soundalike.build(table, store=tmp_path / "s", front_end="mfcc", keep_all=True).store
    after = soundalike.refit(store=tmp_path / "s", front_end="parakeet").store
    assert (after.kind, after.speakers) == ("transducer", before.speakers)
    assert soundalike.check(store=tmp_path / "s") == {}


def test_for_few_words_both_engines_are_built_and_the_better_is_kept(
    speech_data, tmp_path, monkeypatch, caplog
):
    monkeypatch.setattr("soundalike.jobs.steps.engine_choice._NARROW_SECONDS", 60)
    monkeypatch.setitem(front_ends.MODELS, "whisper", "openai/whisper-tiny")
    caplog.set_level("INFO", "soundalike")
    table = write_table(tmp_path / "c.tsv", rows_of(speech_data / "an4-train.tsv")[::6])
    about = soundalike.build(table, store=tmp_path / "s").store
    own, its = map(
        float, re.search(r"([\d.]+)% by the transducer, ([\d.]+)% by the HMM", caplog.text).groups()
    )
    assert (
        about.kind == ("hmm" if its < own else "transducer") and soundalike.check(store=tmp_path / "s") == {}
    )
    assert about.held_out_wer["best"] == pytest.approx(min(own, its) / 100, abs=1e-3)


def test_a_language_that_only_whisper_knows_starts_from_the_same_whisper(speech_data, tmp_path, monkeypatch):
    """A small model stands in for the large one, on English that it knows and on Mboshi that it does not."""
    monkeypatch.setattr(engine_choice, "OTHER_LANGUAGES_MODEL", "openai/whisper-tiny")
    for name, language, model in (
        ("libri", "en", "openai/whisper-tiny"),
        ("mboshi", None, "openai/whisper-small"),
    ):
        utterances = read_corpus(speech_data / f"{name}-train.tsv", print)[::50]
        assert engine_choice.whisper_for(utterances, Orthography(name == "libri"), language) == model
