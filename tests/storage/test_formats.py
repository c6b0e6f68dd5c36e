"""A store of every released format opens, whole. Never change these stores: add one for a new format."""

import shutil
from pathlib import Path

import pytest
from speech import SPEECH, TEST, files_of

import soundalike
from soundalike.storage.manifest import FORMAT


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


def test_the_optional_parts_of_format_2_are_used_as_they_are(tmp_path):
    shutil.unpack_archive(Path(__file__).parent / "formats" / "2.tar.xz", store := tmp_path / "store")
    before, settings = (
        files_of(store),
        {"hybrid_weight": 0.02, "kl_weight": 0.02, "hidden": 8, "kl_atoms": 20},
    )
    (heard,) = soundalike.transcribe(SPEECH / "ada-02.opus", store=store, method="knn", settings=settings)
    assert heard.text == "volume up"
    assert not soundalike.evaluate(TEST, store=store, noise=SPEECH / "gus-01.opus", snr=0).failed
    assert files_of(store) == before
