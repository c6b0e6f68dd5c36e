import os
import sys

import pytest

from soundalike.errors import InputError
from soundalike.files import locations
from soundalike.files.listing import list_folder, list_tree
from soundalike.files.locations import (
    absolute,
    filesystem,
    is_url,
    join,
    parent,
    read_bytes,
    write_atomically,
)


def test_paths_become_absolute_and_urls_stay(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert absolute("a/../b.wav") == str(tmp_path / "b.wav")
    assert absolute("s3://bucket/a") == "s3://bucket/a"
    assert not is_url("C://data/a.wav")
    assert join("s3://bucket/", "a", "b") == "s3://bucket/a/b"
    assert [parent("s3://bucket/a"), parent("s3://bucket")] == ["s3://bucket", "s3://bucket"]


def test_a_protocol_without_its_package_names_the_package(monkeypatch):
    monkeypatch.setitem(sys.modules, "adlfs", None)
    with pytest.raises(InputError, match="pip install adlfs"):
        filesystem("az://container/a")
    with pytest.raises(InputError, match="no installed package reads nonsense://"):
        filesystem("nonsense://a")
    with pytest.raises(InputError, match="chained"):
        filesystem("zip://a::memory://b.zip")


def test_reading_names_the_cause(tmp_path):
    with pytest.raises(InputError, match="gone: no such file"):
        read_bytes(str(tmp_path / "gone"))
    with pytest.raises(InputError, match="is a folder"):
        read_bytes(str(tmp_path))


@pytest.mark.parametrize("prefix", ["", "file://", "memory://"])
def test_writing_makes_parents_and_replaces(tmp_path, prefix):
    folder = f"{prefix}{tmp_path}"
    for data in (b"old", b"new"):
        write_atomically(join(folder, "a", "b"), data)
    assert read_bytes(join(folder, "a", "b")) == b"new"
    assert list_folder(folder) == ["a"]
    assert list_tree(folder) == ["a/b"]


def test_a_full_disk_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    (tmp_path / "a").write_bytes(b"old")
    monkeypatch.setattr(locations.os, "fsync", full)
    with pytest.raises(InputError, match="No space left"):
        write_atomically(str(tmp_path / "a"), b"new")
    assert os.listdir(tmp_path) == ["a"]
    assert (tmp_path / "a").read_bytes() == b"old"


def test_a_listing_follows_links_once_and_skips_hidden_files(tmp_path):
    for name in ("corpus/b/x.wav", "corpus/b/._x.wav", "corpus/__MACOSX/y.wav", "elsewhere/z.wav"):
        write_atomically(str(tmp_path / name), b"")
    (tmp_path / "corpus/a").symlink_to(tmp_path / "elsewhere")
    (tmp_path / "corpus/b/loop").symlink_to(tmp_path / "corpus")
    assert list_tree(str(tmp_path / "corpus")) == ["a/z.wav", "b/x.wav"]
