"""What `forget` leaves behind."""

import os
import shutil

import pytest
import s3fs
from nodes import s3_server
from speech import TEST, TRAIN, files_of, rows_of, run, with_tiny_networks, write_table

import soundalike
from soundalike.storage.commits import Writer
from soundalike.storage.store import open_store, read_store

MIA = [row for row in rows_of(TEST) if row["speaker"] == "mia"]


class Killed(BaseException):
    pass


def kill(*_, **__):
    raise Killed


def holds(store, text):
    return any(text in data for data in files_of(store).values())


def test_a_forget_that_is_killed_after_publishing_shows_and_the_next_finishes_it(
    store_copy, monkeypatch, caplog
):
    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.setattr(Writer, "clear_up", kill)
        soundalike.forget(store=store_copy, speakers="cleo", quick=True)
    caplog.clear()
    assert "cleo" not in soundalike.info(store=store_copy).speakers and holds(store_copy, b"cleo")
    assert "forget has not finished" in caplog.text
    before = files_of(store_copy)
    assert soundalike.check(store=store_copy) and files_of(store_copy) == before
    soundalike.forget(store=store_copy)
    assert soundalike.check(store=store_copy) == {} and not holds(store_copy, b"cleo")
    caplog.clear()
    soundalike.info(store=store_copy)
    assert not caplog.text


def test_the_store_is_then_the_one_built_without_them_or_says_what_it_cannot_redo(tmp_path):
    rows = [row | {"audio": shutil.copy(row["audio"], tmp_path)} for row in rows_of(TRAIN)[::4]]
    for name, own in ("all", rows), ("rest", [row for row in rows if row["speaker"] != "cleo"]):
        soundalike.build(
            write_table(tmp_path / "c.tsv", own), store=tmp_path / name, front_end="mfcc", keep_all=True
        )
    assert run("forget", "--speaker", "cleo", "--store", tmp_path / "all").returncode == 0
    forgot, never = (read_store(str(tmp_path / name)).manifest for name in ("all", "rest"))
    assert {*forgot.files()} - {forgot.parts["erased"]} == {
        *never.files()
    } and forgot.methods == never.methods
    os.unlink(rows[-1]["audio"])
    result = run("forget", "--speaker", "ada", "--store", tmp_path / "rest")
    after = read_store(str(tmp_path / "rest")).manifest
    assert result.returncode == 1 and "projection" in result.stderr
    assert all(after.parts[name] != never.parts[name] for name in ("mixtures", "centroids", "language"))


def test_another_machine_drops_its_copies_when_it_next_opens_the_store(store_copy, tmp_path, monkeypatch):
    soundalike.add(corpus := write_table(tmp_path / "mia.tsv", MIA[:2]), store=store_copy)
    with monkeypatch.context() as other:
        other.setenv("SOUNDALIKE_CACHE", str(tmp_path / "other"))
        soundalike.transcribe(corpus, store=store_copy)
    soundalike.forget(store=store_copy, speakers="mia")
    assert len(list(tmp_path.glob("other/**/*.npy"))) == 2
    monkeypatch.setenv("SOUNDALIKE_CACHE", str(tmp_path / "other"))
    soundalike.Recogniser(store_copy).close()
    assert not list(tmp_path.glob("other/**/*.npy"))


def test_the_texts_of_a_killed_add_are_named_and_erased(store_copy, tmp_path, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.setattr(Writer, "publish", kill)
        soundalike.add(write_table(tmp_path / "mia.tsv", MIA[:2]), store=store_copy)
    assert holds(store_copy, b"mia-01") and "interrupted job" in run("check", "--store", store_copy).stdout
    soundalike.forget(store=store_copy)
    assert not holds(store_copy, b"mia-01") and soundalike.check(store=store_copy) == {}


def test_no_reading_command_changes_a_byte(store_copy, tmp_path):
    before = files_of(with_tiny_networks(store_copy))
    audio = MIA[0]["audio"]
    table = write_table(tmp_path / "c.tsv", MIA[:2])
    (tmp_path / "s.toml").write_text("[corpora.a]\nstore = 'copy'\ntest = 'c.tsv'\n[decode]\nmethod = 'hmm'")
    for command in (
        ["transcribe", audio, "--method", "hybrid"],
        ["evaluate", table, "--method", "knn"],
        ["align", table],
        ["review", audio, "--output", "r.html"],
        ["explain", audio, "--output", "e.html"],
        ["index", audio, "--archive", "archive"],
        ["info", "--words"],
        ["check"],
    ):
        assert run(*command, "--store", store_copy, cwd=tmp_path).returncode == 0
    assert run("sweep", "s.toml", "--output", "out", "--address", "none", cwd=tmp_path).returncode == 0
    assert files_of(store_copy) == before


def test_check_names_a_forgotten_shard_that_it_cannot_erase(store_copy):
    (shard,) = (store_copy / "shards").iterdir()
    count = sum(row["speaker"] == "cleo" for row in rows_of(TRAIN))
    with open_store(store_copy):
        soundalike.forget(store=store_copy, speakers="cleo", quick=True)
        assert f"{count} forgotten utterances" in soundalike.check(store=store_copy)[f"shards/{shard.name}"]


def test_the_features_of_left_out_utterances_go_too(store_copy, tmp_path, monkeypatch):
    monkeypatch.setenv("SOUNDALIKE_CACHE", str(cache := tmp_path / "cache"))
    other = rows_of(TRAIN)[0]
    soundalike.transcribe(write_table(tmp_path / "other.tsv", [other]), store=store_copy)
    before = files_of(cache)
    corpus = write_table(tmp_path / "mia.tsv", [MIA[0], MIA[1] | {"text": "seven " * 40}])
    assert list(soundalike.add(corpus, store=store_copy).left_out) == [MIA[1]["id"]]
    soundalike.evaluate(corpus, store=store_copy, noise=other["audio"], snr=20)
    assert len(list(cache.rglob("*.npy"))) == 5
    soundalike.forget(store=store_copy, speakers="mia")
    assert files_of(cache / "features").items() == {
        (name.removeprefix("features/"), data) for name, data in before.items() if name.endswith(".npy")
    }


def test_so_do_those_of_a_speaker_who_was_left_out_altogether(store_copy, tmp_path, monkeypatch):
    monkeypatch.setenv("SOUNDALIKE_CACHE", str(tmp_path / "cache"))
    soundalike.add(write_table(tmp_path / "mia.tsv", [MIA[1] | {"text": "seven " * 40}]), store=store_copy)
    with pytest.raises(soundalike.InputError, match=r"no speaker 'mia'.*cached features of 1"):
        soundalike.forget(store=store_copy, speakers="mia")
    assert not list(tmp_path.rglob("*.npy"))


def test_columns_that_only_they_brought_go(tmp_path):
    rows = [
        row | {"room": "hall", "diagnosis": "mild" * (row["speaker"] == "cleo")}
        for row in rows_of(TRAIN)[::5]
    ]
    store, corpus = tmp_path / "store", write_table(tmp_path / "c.tsv", rows)
    soundalike.build(
        corpus, store=store, front_end="mfcc", cost_columns=["diagnosis", "room"], address="none"
    )
    soundalike.forget(store=store, speakers="cleo")
    assert not holds(store, b"diagnosis")
    settings = {"column.room": 1.0}
    (heard,) = soundalike.transcribe(rows[0]["audio"], store=store, method="hmm+template", settings=settings)
    assert heard.text == rows[0]["text"]


def test_a_versioned_bucket_is_said_to_erase_nothing(demo_store, tmp_path, monkeypatch, caplog):
    with s3_server(tmp_path) as variables:
        for name, value in variables.items():
            monkeypatch.setenv(name, value)
        s3fs.S3FileSystem.clear_instance_cache()
        s3 = s3fs.S3FileSystem(use_listings_cache=False)
        s3.mkdir("bucket")
        s3.put(f"{demo_store}/", "bucket/store/", recursive=True)
        soundalike.forget(store="s3://bucket/store", speakers="ada", quick=True)
        assert "erased" not in caplog.text
        s3.make_bucket_versioned("bucket")
        soundalike.forget(store="s3://bucket/store", speakers="cleo", quick=True)
        assert "this bucket keeps old versions, so nothing is erased" in caplog.text
        with pytest.raises(soundalike.InputError, match="inside a store"):
            soundalike.transcribe(MIA[0]["audio"], store=demo_store, output="s3://bucket/store/manifest.json")
        for _ in range(2):
            soundalike.transcribe(MIA[0]["audio"], store=demo_store, output="s3://bucket/store/out[1].jsonl")
        assert [path for path in s3.find("bucket") if "out" in path] == ["bucket/store/out[1].jsonl"]
    s3fs.S3FileSystem.clear_instance_cache()
