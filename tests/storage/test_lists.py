"""A store's inverted lists: on disk, split among holders, and kept in step with the shards."""

import shutil
from contextlib import nullcontext

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from speech import TEST, TRAIN, files_of, rows_of, write_table

import soundalike
from soundalike.cluster.holder import LocalShards
from soundalike.cluster.in_process import ThreadRunner
from soundalike.cluster.placement import share_out
from soundalike.hmm.model import Model
from soundalike.jobs.steps import lists
from soundalike.retrieval.exemplars import Mask
from soundalike.retrieval.neighbours import find_neighbours
from soundalike.storage import runs
from soundalike.storage.blocks import BLOCK
from soundalike.storage.exemplars import StoredExemplars, whole
from soundalike.storage.manifest import Shard
from soundalike.storage.store import read_store


@pytest.fixture(scope="module")
def split_store(tmp_path_factory):
    """Five shards, in runs of two or so, each in several files."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(lists, "RUN_FRAMES", 16_000)
        patch.setattr(runs, "_FILE_BYTES", 200_000)
        store = tmp_path_factory.mktemp("lists") / "store"
        soundalike.build(TRAIN, store=store, front_end="mfcc", shards=5, address="none")
    return store


def searched(location, holders=1, probes=4, mask=None):
    store = read_store(str(location))
    own = StoredExemplars(store, whole(store))
    frames = own.frames[:].astype("f")
    asked = frames[:: len(frames) // 60] + np.random.default_rng(0).normal(size=40).astype("f")
    shards = LocalShards(store, share_out(store.manifest, holders))
    return (
        own,
        cdist(asked, frames, "sqeuclidean"),
        find_neighbours(shards, Model(store).quantiser, asked, 20, probes, mask),
    )


def assert_exact(location, mask=None):
    own, plain, found = searched(location, 3, 10_000, mask)
    plain[:, np.repeat(own.hidden(mask), np.diff(own.first_frame))] = np.inf
    np.testing.assert_allclose(found.distances, np.take_along_axis(plain, found.ids, 1), rtol=0.02)
    np.testing.assert_allclose(found.distances, np.sort(plain)[:, :20], rtol=0.02)
    np.testing.assert_array_equal(found.labels, own.labels[found.ids])
    counts = read_store(str(location)).counts
    np.testing.assert_array_equal(counts, np.bincount(own.labels[:], minlength=len(counts)))


@pytest.mark.parametrize("mask", [None, Mask("speaker", "cleo")])
def test_neighbours_depend_on_no_shard_run_file_or_holder(demo_store, split_store, mask):
    manifest = read_store(str(split_store)).manifest
    assert len(manifest.runs) > 1 and len(manifest.runs[0].lists) > 1
    for holders in (1, 3, 16):
        np.testing.assert_equal(
            searched(split_store, holders, 4, mask)[2], searched(demo_store, 1, 4, mask)[2]
        )
    assert_exact(split_store, mask)


@pytest.mark.parametrize(
    ("method", "settings"),
    [
        ("sparse", {}),
        ("template", {}),
        ("knn+hmm+template", {}),
        ("knn+hmm+template", {"template_neighbours": 30}),
    ],
)
def test_nine_holders_give_the_words_of_one(split_store, monkeypatch, tmp_path, method, settings):
    few = write_table(tmp_path / "few.tsv", rows_of(TEST)[::8])
    options = {"store": split_store, "method": method, "settings": settings, "address": "none"}
    one = soundalike.transcribe(few, **options)
    monkeypatch.setattr(
        ThreadRunner, "serve", lambda _, store: nullcontext(LocalShards(store, share_out(store.manifest, 9)))
    )
    assert soundalike.transcribe(few, **options) == one
    assert (
        sum(heard.text == row["text"] for heard, row in zip(one, rows_of(few), strict=True)) >= len(one) - 1
    )


def test_a_holder_gets_only_the_frames_that_probe_its_lists(demo_store):
    store, asked = read_store(str(demo_store)), []

    class Watched(LocalShards):
        def ask(self, function, requests):
            for n, (queries, probes, *_) in requests.items():
                assert (self.first_lists[n] <= probes.lists).all() and (
                    probes.lists < self.first_lists[n + 1]
                ).all()
                assert set(probes.query) == set(range(len(queries.values)))
                asked.append(len(queries.values))
            return super().ask(function, requests)

    frames = StoredExemplars(store, whole(store)).frames[:200].astype("f")
    find_neighbours(Watched(store, share_out(store.manifest, 32)), Model(store).quantiser, frames, 20, 1)
    assert 200 <= sum(asked) <= 3 * 200


def test_adding_leaves_the_old_run_alone_and_forgetting_takes_entries_out(store_copy):
    before = files_of(store_copy / "index")
    soundalike.add(TEST, store=store_copy)
    assert before.items() < files_of(store_copy / "index").items()
    assert_exact(store_copy)
    frames = soundalike.forget(store=store_copy, speakers=["cleo", "ned"]).store.frames
    manifest = read_store(str(store_copy)).manifest
    assert sum(own.size for run in manifest.runs for own in run.lists) == frames
    assert before.keys().isdisjoint(files_of(store_copy / "index"))
    assert_exact(store_copy)


def test_forgetting_within_a_run_keeps_the_other_shards_entries(split_store, tmp_path):
    store = shutil.copytree(split_store, tmp_path / "copy")
    soundalike.forget(store=store, utterances=[row["id"] for row in rows_of(TRAIN)[3::70]])
    assert_exact(store)


def test_runs_are_capped_and_small_ones_merged(monkeypatch):
    monkeypatch.setattr(lists, "RUN_FRAMES", 100)

    def grouped(names, old, frames=30):
        shards = [Shard(name, 1, frames, 1.0, name.isupper(), ()) for name in names]
        return ["".join(shard.name for shard in group) for group in lists.grouped(shards, old)]

    assert grouped("abcdE", []) == ["abc", "d", "E"]
    assert grouped("axcdef", ["abc", "d"]) == ["axc", "d", "ef"]
    assert grouped("aBCDEFGHI", "aBCDEFGH", 1) == ["a", "BC", *"DEFGHI"]


def test_only_the_blocks_that_are_read_are_checked(store_copy):
    (path,) = store_copy.glob("shards/*/frames.zarr/frames/c/0/0")
    data = bytearray(path.read_bytes())
    data[5 * BLOCK] ^= 1
    path.write_bytes(data)
    store = read_store(str(store_copy))
    frames = StoredExemplars(store, whole(store)).frames
    straddling = 5 * BLOCK // (2 * frames.shape[1])
    assert frames[np.array([0, straddling - 1, len(frames) - 1])].any()
    with pytest.raises(soundalike.StoreError, match=str(path)):
        frames[np.array([straddling])]
