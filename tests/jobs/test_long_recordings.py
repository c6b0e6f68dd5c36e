"""Long recordings with untimed, inexact texts."""

import json

import numpy as np
import pytest
import soundfile
from speech import TEST, TRAIN, rows_of, run, write_table

import soundalike
from soundalike.audio.read import RATE, read_audio
from soundalike.corpus.utterance import Utterance
from soundalike.storage.shards import read_segments
from soundalike.storage.store import read_store

TITLE = "A Manual of Telephones."
UNSAID = "Whoever borrows this machine should bring it back before Thursday."


def join(path, rows):
    clips = [read_audio(Utterance("", row["audio"]), print) for row in rows]
    soundfile.write(path, np.concatenate(clips), RATE)
    return np.cumsum([0, *map(len, clips)]) / RATE


@pytest.fixture(scope="module")
def chapter(tmp_path_factory):
    """Its text lacks the utterances from 20 to 25."""
    folder, rows = tmp_path_factory.mktemp("long"), [*rows_of(TEST), *rows_of(TRAIN)[:40]]
    times, texts = join(folder / "a.flac", rows), [row["text"].capitalize() + "." for row in rows]
    (folder / "a.txt").write_text(
        "\r\n".join([TITLE, *texts[:20], *texts[25:50], UNSAID, *texts[50:]]), "utf-16"
    )
    return folder / "a.flac", rows, times


def test_what_was_not_said_or_not_written_is_reported_and_the_rest_is_timed(chapter, demo_store):
    audio, rows, times = chapter
    result = run(
        "align", audio, "--text", audio.with_suffix(".txt"), "--store", demo_store, "--format", "jsonl"
    )
    found = json.loads(result.stdout)
    assert [one["written"] for one in found["unspoken"]] == [
        TITLE,
        UNSAID,
    ] and "not said: Whoever" in result.stderr
    ((start, end),) = (one.values() for one in found["unwritten"])
    assert times[19] < start < times[21] and times[24] < end < times[26]
    owners = [n for n, row in enumerate(rows) if not 20 <= n < 25 for _ in row["text"].split()]
    assert np.mean(np.searchsorted(times, [w["start"] + 0.05 for w in found["words"]]) - 1 == owners) > 0.98
    assert found["written"].startswith(rows[0]["text"].capitalize() + ".") and found["words"][0]["phones"]

    same = soundalike.Recogniser(demo_store).align(audio, audio.with_suffix(".txt").read_text("utf-16"))
    assert (same.written, same.unwritten) == (found["written"], ((start, end),))


def test_add_keeps_the_parts_that_fit_once_and_forget_takes_them_by_the_recordings_id(
    chapter, store_copy, caplog
):
    audio, _, times = chapter
    before = soundalike.info(store=store_copy)
    change = soundalike.add(audio.parent, store=store_copy)
    assert change.learnt.seconds > 0.6 * times[-1] and not change.learnt.words
    cuts = read_segments(str(store_copy), read_store(str(store_copy)).manifest.shards[-1])
    assert all(one.duration < 26 and one.utterance.id.startswith("a@") for one in cuts)
    assert not any(one.utterance.start < times[24] and one.utterance.end > times[21] for one in cuts)
    assert (
        soundalike.add(audio.parent, store=store_copy).store.version == 2 and "already holds a" in caplog.text
    )
    assert soundalike.forget(store=store_copy, utterances="a").store.utterances == before.utterances


def test_a_store_is_built_from_long_recordings_alone(tmp_path):
    rows = sorted(rows_of(TRAIN), key=lambda row: row["id"][-2:])
    for n in range(2):
        join(tmp_path / f"{n}.flac", rows[n::2])
    texts = [{"audio": f"{n}.flac", "text": " ".join(row["text"] for row in rows[n::2])} for n in range(2)]
    built = soundalike.build(write_table(tmp_path / "c.tsv", texts), store=tmp_path / "s", front_end="mfcc")
    assert built.store.utterances > 20 and soundalike.evaluate(TEST, store=tmp_path / "s").wer < 0.1
