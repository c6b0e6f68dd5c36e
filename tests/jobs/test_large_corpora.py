"""A corpus that is spooled to disk gives what one in memory does."""

from speech import TEST, TRAIN, files_of

import soundalike
from soundalike import spool
from soundalike.jobs.steps import hmm_shards


def test_the_same_store_and_transcripts(demo_store, demo_transcripts, tmp_path, monkeypatch):
    for format in ("tsv", "ctm"):
        soundalike.transcribe(TEST, store=demo_store, format=format, output=tmp_path / "whole" / format)
    monkeypatch.setattr(spool, "PAGE", 4)
    monkeypatch.setattr(hmm_shards, "_CACHED_SECONDS", 1)
    soundalike.build(TRAIN, store=(store := tmp_path / "store"), front_end="mfcc", address="none")
    assert files_of(store) == files_of(demo_store)
    for format in ("tsv", "ctm"):
        assert (
            soundalike.transcribe(TEST, store=store, format=format, output=tmp_path / "spooled" / format)
            == demo_transcripts
        )
    assert files_of(tmp_path / "spooled") == files_of(tmp_path / "whole")
    assert soundalike.evaluate(TEST, store=store).wer < 0.05
    assert len(soundalike.align(TEST, store=store)) == len(demo_transcripts)
    assert soundalike.add([TEST, TEST], store=store).learnt.utterances == len(demo_transcripts)
    assert soundalike.index(TEST, archive=tmp_path / "archive", store=store).learnt.utterances == len(
        demo_transcripts
    )
