"""index and search, on the demo's synthetic speech."""

import csv
import json
import shutil

import numpy as np
import pympi
import pytest
import soundfile
from browser import page  # noqa: F401
from speech import TEST, TRAIN, files_of, rows_of, run, write_table

import soundalike
from soundalike.audio.read import RATE, read_audio
from soundalike.corpus.utterance import Utterance

ROWS = rows_of(TEST)


def holding(word):
    return {row["id"] for row in ROWS if word in row["text"].split()}


@pytest.fixture(scope="module")
def archive(demo_store, tmp_path_factory):
    folder = tmp_path_factory.mktemp("archive")
    table = write_table(folder / "c.tsv", [row | {"room": "ab"[n % 2]} for n, row in enumerate(ROWS)])
    soundalike.index(table, archive=folder / "a", store=demo_store)
    return folder / "a"


@pytest.fixture(scope="module")
def queries(demo_store, tmp_path_factory):
    rows = [row for row in rows_of(TRAIN) if "seven" in row["text"]][::4]
    folder = tmp_path_factory.mktemp("queries")
    timed = soundalike.align(write_table(folder / "c.tsv", rows), store=demo_store)
    spans = [(one.audio, w.start, w.end) for one in timed for w in one.words if w.word == "seven"]
    return write_table(
        folder / "q.tsv", [{"id": "seven", "audio": a, "start": s, "end": e} for a, s, e in spans]
    )


def test_spoken_and_typed_queries_find_the_word_where_it_is(archive, queries, demo_transcripts):
    said = [(one.id, w.start, w.end) for one in demo_transcripts for w in one.words if w.word == "seven"]
    for asked in (["--queries", queries], ["--text", "seven"]):
        result = run("search", "--archive", archive, *asked, "--top", len(said), "--format", "jsonl")
        hits = list(map(json.loads, result.stdout.splitlines()))
        assert [hit["score"] for hit in hits] == sorted((hit["score"] for hit in hits), reverse=True)
        assert {"query", "id", "audio", "start", "end", "score"} <= hits[0].keys() and len(hits) == len(said)
        right = [
            any(h["id"] == name and a < (h["start"] + h["end"]) / 2 < b for name, a, b in said) for h in hits
        ]
        assert np.mean(right) > 0.8


def test_a_word_with_no_recording_is_said_by_its_units_even_without_the_store(store_copy, tmp_path, caplog):
    soundalike.index(TEST, archive=tmp_path / "a", store=store_copy)
    assert soundalike.search(archive=tmp_path / "a", text="sevin")[0].id in holding("seven")
    shutil.rmtree(store_copy)
    assert soundalike.search(archive=tmp_path / "a", text="volume")[0].id in holding("volume")
    assert "units alone" in caplog.text


def test_with_no_store_a_clip_finds_its_like_in_a_long_recording(tmp_path):
    clips = [read_audio(Utterance("", row["audio"]), print) for row in ROWS]
    soundfile.write(tmp_path / "tape.flac", np.concatenate(clips), RATE)
    soundfile.write(tmp_path / "clip.wav", np.pad(clips[20], RATE // 2), RATE)
    first = soundalike.index(tmp_path / "tape.flac", archive=tmp_path / "a", front_end="mfcc")
    hit = soundalike.search(archive=tmp_path / "a", audio=tmp_path / "clip.wav")[0]
    assert (hit.query, hit.id) == ("clip", "tape") and first.store.utterances > 1
    assert 0 <= hit.start - sum(map(len, clips[:20])) / RATE + 0.1 < 0.5
    with pytest.raises(soundalike.InputError, match="indexed with --store"):
        soundalike.search(archive=tmp_path / "a", text="seven")

    inputs = [shutil.copy(tmp_path / "tape.flac", tmp_path / "again.flac"), TRAIN]
    second = soundalike.index(inputs, archive=tmp_path / "a")
    assert (
        second.learnt.utterances + len(second.left_out) == len(rows_of(TRAIN))
        and second.store.index != first.store.index
    )
    before = files_of(tmp_path / "a")
    assert soundalike.index(inputs, archive=tmp_path / "a").learnt.utterances == 0
    assert files_of(tmp_path / "a") == before and soundalike.check(store=tmp_path / "a") == {}
    assert run("forget", "--archive", tmp_path / "a", "--utterance", "tape").returncode == 0
    assert "tape" not in {
        hit.id for hit in soundalike.search(archive=tmp_path / "a", audio=tmp_path / "clip.wav")
    }
    assert run("info", "--archive", tmp_path / "a").stdout.startswith("archive ")


def test_the_index_gives_the_best_hits_of_exhaustive_dtw_in_any_shards(demo_store, queries, tmp_path):
    found = []
    for shards in (1, 4):
        soundalike.index(TRAIN, archive=tmp_path / str(shards), store=demo_store, shards=shards)
        for candidates in (40, 0):
            options = {"queries": queries, "top": 10, "settings": {"candidates": candidates}}
            found.append(soundalike.search(archive=tmp_path / str(shards), **options))
    indexed, exhaustive = ({(hit.id, hit.start) for hit in hits} for hits in found[:2])
    assert found[:2] == found[2:] and len(indexed & exhaustive) >= 8


def test_searches_are_filtered_by_columns(archive):
    hits = soundalike.search(archive=archive, text="seven", where={"room": "b", "speaker": ["mia", "nobody"]})
    assert hits and {hit.id for hit in hits} <= {row["id"] for row in ROWS[1::2] if row["speaker"] == "mia"}
    assert run("search", "--archive", archive, "--text", "seven", "--speaker", "nobody").stdout == ""
    assert (
        "did you mean 'room'" in run("search", "--archive", archive, "--text", "a", "--where", "rom=a").stderr
    )


def test_a_store_is_searched_like_an_archive(demo_store):
    texts = {row["id"]: row["text"] for row in rows_of(TRAIN)}
    hits = soundalike.search(archive=demo_store, text="turn right", top=3)
    assert len(hits) == 3 and all("turn right" in texts[hit.id] for hit in hits)


def test_hits_become_exemplars_and_elan_files(archive, store_copy, tmp_path):
    hits = soundalike.search(archive=archive, text="volume", top=2, output=tmp_path / "hits.tsv")
    assert soundalike.add(tmp_path / "hits.tsv", store=store_copy).learnt.utterances == 2
    (tmp_path / "elan").mkdir()
    soundalike.search(archive=archive, text="volume", top=2, format="eaf", output=tmp_path / "elan")
    read = pympi.Eaf(str(tmp_path / "elan" / f"{hits[0].id}.eaf")).get_annotation_data_for_tier(
        f"words@{hits[0].speaker}"
    )
    assert read[0][:3] == (round(hits[0].start * 1000), round(hits[0].end * 1000), "volume")


def test_the_page_plays_a_hit(archive, tmp_path, page):  # noqa: F811
    hit, *_ = soundalike.search(archive=archive, text="<b>seven</b>", top=3, output=tmp_path / "hits.html")
    page.goto((tmp_path / "hits.html").as_uri())
    assert page.locator("h1").inner_text() == "<b>seven</b>" and page.locator("li").count() == 3
    page.get_by_text("Hit", exact=True).first.click()
    page.wait_for_function("() => player.paused && player.played.length")
    assert page.evaluate("() => player.played.start(0)") == pytest.approx(min(hit.start, 1.5), abs=0.05)


def test_a_sweep_judges_searches(demo_store, queries, tmp_path):
    (tmp_path / "s.toml").write_text(
        f"[searches.demo]\ntest = '{TEST}'\nqueries = '{queries}'\nstore = '{demo_store}'\ntyped = [false, true]"
    )
    cells = soundalike.sweep(tmp_path / "s.toml", output=tmp_path / "out", address="none")
    with open(tmp_path / "out" / "searches.csv") as file:
        rows = list(csv.DictReader(file))
    assert len(cells) == 2 and all(float(row["mean_average_precision"]) > 0.8 for row in rows)


def test_archives_and_stores_are_not_mixed_up(archive, demo_store, tmp_path):
    for command in (["transcribe", TEST], ["add", TEST], ["refit"], ["align", TEST]):
        assert "is an archive" in run(*command, "--store", archive).stderr
    assert "is a store, not an archive" in run("index", TEST, "--archive", demo_store).stderr
    assert (
        "would be overwritten"
        in run("search", "--archive", archive, "--text", "a", "--output", archive / "manifest.json").stderr
    )
    result = run("index", tmp_path / "gone.wav", "--archive", tmp_path / "new", "--front-end", "mfcc")
    assert (
        result.returncode == 2
        and "gone.wav: no such file" in result.stderr
        and not (tmp_path / "new").exists()
    )


@pytest.mark.system
def test_hits_are_the_same_on_ray_with_an_actor_killed(demo_store, queries, tmp_path):
    from soundalike.cluster.connect import connect
    from soundalike.jobs.search import query_frames, read_queries, searching, settings_of
    from soundalike.storage.store import open_store

    soundalike.index(TRAIN, archive=tmp_path / "one", store=demo_store)
    expected = soundalike.search(
        archive=tmp_path / "one", queries=queries, top=10, settings={"candidates": 40}
    )
    with connect("local", None, lambda: False) as runner:
        import ray

        from soundalike.cluster.actors import current

        soundalike.index(TRAIN, archive=tmp_path / "four", store=demo_store, shards=4, address="local")
        with open_store(tmp_path / "four") as archive, searching(runner, archive) as found:
            asked = (
                query_frames(runner, archive, read_queries((), (), queries), None),
                settings_of({"candidates": 40}),
                10,
            )
            actors = current[found.searched.shards.key].actors
            assert len(actors) > 1 and found.hits(*asked) == expected
            ray.kill(actors[0], no_restart=False)
            assert found.hits(*asked) == expected
