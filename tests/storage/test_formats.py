"""A store of every released format opens, whole. Never change these stores: add one for a new format."""

import shutil
from pathlib import Path

import jiwer
import numpy as np
import pytest
from speech import SPEECH, TEST, files_of, rows_of, run

import soundalike
from soundalike.storage.manifest import FORMAT
from soundalike.storage.shards import read_stored
from soundalike.storage.store import read_store


@pytest.mark.parametrize("number", range(1, FORMAT + 1))
def test_an_old_store_opens_recognises_and_changes(number, tmp_path):
    shutil.unpack_archive(Path(__file__).parent / "formats" / f"{number}.tar.xz", store := tmp_path / "store")
    about = soundalike.info(store=store)
    assert (about.utterances, about.shards, about.speakers) == (6, 2, {"ada": 3, "gus": 3})
    assert soundalike.check(store=store) == {}
    for method in about.methods:
        (heard,) = soundalike.transcribe(SPEECH / "ada-02.opus", store=store, method=method)
        assert heard.text == "volume up", method
    assert soundalike.forget(store=store, speakers="gus").store.utterances == 3
    assert soundalike.add(TEST, store=store).store.utterances > 3


@pytest.mark.parametrize("number", range(1, FORMAT))
def test_an_old_store_is_upgraded_whole_with_no_audio(number, tmp_path):
    shutil.unpack_archive(Path(__file__).parent / "formats" / f"{number}.tar.xz", store := tmp_path / "store")
    before, words = contents(store), [one.text for one in soundalike.transcribe(TEST, store=store)]
    assert run("upgrade", "--store", store).returncode == 0
    opened = read_store(str(store))
    assert opened.manifest.format == FORMAT and opened.manifest.runs and not opened.has("quantiser")
    assert not list(store.rglob("*.faiss")) and soundalike.check(store=store) == {}
    np.testing.assert_equal(contents(store), before)
    assert [one.text for one in soundalike.transcribe(TEST, store=store, settings={"probes": 999})] == words
    files = files_of(store)
    soundalike.upgrade(store=store)
    assert files_of(store) == files


def test_an_archive_of_format_3_is_searched_and_grows(tmp_path):
    shutil.unpack_archive(Path(__file__).parent / "formats" / "3.tar.xz", store := tmp_path / "store")
    assert soundalike.check(store=store / "archive") == {}
    assert soundalike.search(archive=store / "archive", store=store, text="volume up")[0].id == "ada-02"
    assert soundalike.index(TEST, archive=store / "archive").store.utterances > 6


def contents(location):
    store = read_store(str(location))
    return [
        tuple(one) for shard in store.manifest.shards for one in read_stored(store, shard)
    ], store.manifest.methods


def test_the_optional_parts_of_format_2_are_used_as_they_are(tmp_path):
    shutil.unpack_archive(Path(__file__).parent / "formats" / "2.tar.xz", store := tmp_path / "store")
    before = files_of(store)
    settings = {"hybrid_weight": 0.02, "kl_weight": 0.02, "hidden": 8, "kl_atoms": 20}
    (heard,) = soundalike.transcribe(SPEECH / "ada-02.opus", store=store, method="knn", settings=settings)
    assert heard.text == "volume up"
    assert not soundalike.evaluate(TEST, store=store, noise=SPEECH / "gus-01.opus", snr=0).failed
    assert files_of(store) == before


@pytest.mark.system
@pytest.mark.parametrize("name", ["2-whisper", "2-wav2vec2", "3-whisper", "3-wav2vec2"])
def test_an_old_store_on_an_encoder_is_as_good_as_in_its_release_and_changes(name, tmp_path):
    shutil.unpack_archive(Path(__file__).parent / "formats" / "encoders.tar.xz", tmp_path)
    audio = [SPEECH / f"{one}.opus" for one in ("gus-02", "mia-01", "mia-02", "ned-03", "otto-04")]
    store = tmp_path / name
    stored, *new = (one.text for one in soundalike.transcribe(audio, store=store))
    assert stored == "go forward two"
    # On new voices so small a store has near ties, which the release too decides differently on another processor.
    texts = {row["id"]: row["text"].lower() for row in rows_of(TEST)}
    said, released = (
        [texts[path.stem] for path in audio[1:]],
        (tmp_path / f"{name}.txt").read_text().splitlines(),
    )
    assert jiwer.cer(said, new) < jiwer.cer(said, released) + 0.2
    assert soundalike.upgrade(store=store).store.format == FORMAT and soundalike.check(store=store) == {}
    assert soundalike.forget(store=store, speakers="gus", quick=True).store.utterances == 3


@pytest.mark.system
def test_a_transducers_store_of_format_4_is_cited_and_changes(tmp_path):
    shutil.unpack_archive(Path(__file__).parent / "formats" / "4.tar.xz", tmp_path)
    (heard,) = soundalike.transcribe(SPEECH / "gus-02.opus", store=tmp_path / "transducer")
    assert heard.text == "go forward two" and heard.words[1].exemplars[0].utterance == "gus-02"
    assert soundalike.forget(store=tmp_path / "transducer", speakers="gus").store.speakers == {"ada": 2}
