import json
import shutil
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pytest
import zarr
from hypothesis import given
from hypothesis import strategies as st
from speech import TEST, TRAIN, files_of, rows_of

import soundalike
from soundalike.storage.commits import changing
from soundalike.storage.files import arrays_bytes, arrays_from, write_part
from soundalike.storage.manifest import Manifest, fingerprint
from soundalike.storage.shards import read_stored, write_shard
from soundalike.storage.store import open_store, read_store

AUDIO = rows_of(TEST)[0]["audio"]


def test_a_shard_is_plain_zarr_and_arrow(demo_store):
    (shard,) = (demo_store / "shards").iterdir()
    arrays = zarr.open_group(shard / "frames.zarr", mode="r")
    utterances, segments = (
        pa.ipc.open_file(shard / f"{name}.arrow").read_all() for name in ("utterances", "segments")
    )
    assert arrays["frames"].dtype == np.float16
    assert arrays["frames"].shape[0] == arrays["labels"].shape[0] == sum(utterances["frames"].to_pylist())
    assert utterances.select(list(rows_of(TRAIN)[0])).to_pylist() == rows_of(TRAIN)
    words = [row["unit"] for row in segments.to_pylist() if row["kind"] == "word"]
    assert words == " ".join(row["text"] for row in rows_of(TRAIN)).split()


def test_a_shard_reads_back_as_it_was_written(demo_store, tmp_path):
    store = read_store(str(demo_store))
    (shard,), elsewhere = store.manifest.shards, replace(store.in_memory(), location=str(tmp_path))
    assert write_shard(elsewhere, list(read_stored(store, shard)), added=False) == shard


def test_arrays_read_back():
    arrays = {
        "a": np.arange(6, dtype=np.float16).reshape(2, 3),
        "b": np.empty((0, 4), np.int64),
        "c": np.broadcast_to(7, (2,)),
    }
    for name, array in arrays_from(arrays_bytes(arrays)).items():
        np.testing.assert_array_equal(array, arrays[name], strict=True)


def test_a_store_moves_as_a_folder_and_names_only_its_own_files(store_copy, demo_store, demo_transcripts):
    named = {file.path for file in read_store(str(store_copy)).manifest.files()}
    assert set(files_of(store_copy)) == named | {"manifest.json"}
    assert str(demo_store) not in (store_copy / "manifest.json").read_text()
    assert soundalike.transcribe(TEST, store=store_copy) == demo_transcripts


@pytest.mark.parametrize(
    "name",
    [
        "shards/*/frames.zarr/frames/c/0/0",
        "shards/*/frames.zarr/labels/c/0",
        "index/*",
        "shards/*/segments.arrow",
    ],
)
@pytest.mark.parametrize("damage", [None, lambda data: data[:-9], lambda data: data[::-1]])
def test_a_damaged_shard_fails_the_job_by_name(store_copy, name, damage):
    path = max(store_copy.glob(name), key=lambda path: path.stat().st_size)
    path.write_bytes(damage(path.read_bytes())) if damage else path.unlink()
    with pytest.raises(soundalike.StoreError, match=str(path)):
        soundalike.transcribe(AUDIO, store=store_copy, method="knn+hmm+template")


def rewritten(store, change):
    content = json.loads((store / "manifest.json").read_text())
    change(content)
    content["sha256"] = fingerprint(
        {k: v for k, v in content.items() if k not in ("store", "format", "sha256")}
    )
    (store / "manifest.json").write_text(json.dumps(content))
    return store


def test_a_newer_format_is_refused_by_name(store_copy):
    with pytest.raises(soundalike.StoreError, match=r"store format 99.*upgrade"):
        soundalike.info(store=rewritten(store_copy, lambda content: content.update(format=99)))


def test_a_manifest_cannot_name_files_outside_its_store(store_copy):
    with pytest.raises(soundalike.StoreError, match="not one of a store's own files"):
        soundalike.info(
            store=rewritten(store_copy, lambda c: c["parts"].update(states=["parts/../../x", 1, "a"]))
        )


@given(st.data())
def test_any_change_to_a_manifest_is_harmless_or_refused(demo_store, data):
    original = (demo_store / "manifest.json").read_bytes()
    at = data.draw(st.integers(0, len(original)))
    changed = original[:at] + data.draw(st.binary(max_size=3)) + original[at + data.draw(st.integers(0, 3)) :]
    try:
        assert Manifest.from_bytes(changed, "x") == Manifest.from_bytes(original, "x")
    except soundalike.StoreError as error:
        assert str(error).startswith(("x ", "the store is damaged: x/"))


def commit(store, data):
    with changing(store) as (writer, current):
        writer.publish(current.changed(parts={"note": write_part(current.location, data)}))


def test_a_reader_keeps_its_version_and_its_files_go_afterwards(store_copy):
    commit(store_copy, b"first")
    with open_store(store_copy) as reader:
        commit(store_copy, b"second")
        assert reader.data("note") == b"first"
        assert read_store(str(store_copy)).manifest.version == reader.manifest.version + 1 == 3
    commit(store_copy, b"third")
    assert {b"first", b"second"}.isdisjoint(files_of(store_copy).values())
    assert not (store_copy / "retired").exists()


def test_a_second_writer_is_refused(store_copy):
    with changing(store_copy), pytest.raises(soundalike.StoreError, match="being changed by another"):
        commit(store_copy, b"late")


def test_clearing_up_takes_leftovers_and_spares_the_users_files(store_copy):
    shutil.copytree(next((store_copy / "shards").iterdir()), store_copy / "shards" / "orphan")
    (store_copy / "notes.txt").write_text("mine")
    commit(store_copy, b"note")
    assert not (store_copy / "shards" / "orphan").exists() and (store_copy / "notes.txt").exists()


def test_shards_may_be_a_link_to_another_disk(store_copy, tmp_path):
    (store_copy / "shards").rename(tmp_path / "disk")
    (store_copy / "shards").symlink_to(tmp_path / "disk")
    soundalike.forget(store=store_copy, speakers="cleo")
    assert soundalike.check(store=store_copy) == {}
    assert not any(b"cleo" in data for data in files_of(tmp_path / "disk").values())
