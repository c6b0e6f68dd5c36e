import io
import os
import sys

import boto3
import pyarrow.parquet
import pytest
import s3fs
from fsspec.implementations.memory import MemoryFileSystem
from nodes import s3_server

from soundalike.errors import InputError
from soundalike.files import locations
from soundalike.files.listing import list_folder, list_tree
from soundalike.files.locations import (
    absolute,
    filesystem,
    is_file,
    is_folder,
    is_url,
    join,
    parent,
    read_bytes,
    write_atomically,
)
from soundalike.files.parquet_cells import cell_location
from soundalike.text.normalisation import read_sentences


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


@pytest.fixture(scope="module")
def bucket(tmp_path_factory):
    """Puts an object into s3://speech as another program would."""
    with s3_server(tmp_path_factory.mktemp("s3")) as variables, pytest.MonkeyPatch.context() as patch:
        for name, value in variables.items():
            patch.setenv(name, value)
        s3fs.S3FileSystem.clear_instance_cache()
        client = boto3.session.Session().client("s3")
        client.create_bucket(Bucket="speech")
        yield lambda key, data=b"": client.put_object(Bucket="speech", Key=key, Body=data)
        s3fs.S3FileSystem.clear_instance_cache()


def test_a_file_that_is_uploaded_after_a_listing_is_found(bucket):
    bucket("late/a.txt", b"a")
    assert list_folder("s3://speech/late") == list_tree("s3://speech/late") == ["a.txt"]
    bucket("late/a.txt", b"longer")
    bucket("late/b.txt", b"b")
    assert [read_bytes(f"s3://speech/late/{name}.txt") for name in "ab"] == [b"longer", b"b"]
    assert list_folder("s3://speech/late") == ["a.txt", "b.txt"]


def test_folder_markers_are_not_files(bucket):
    for key in ("empty/", "marked/", "marked/sub/", "marked/sub_$folder$", "marked/none/"):
        bucket(key)
    bucket("marked/sub/a.txt", b"go left")
    assert is_folder("s3://speech/empty") and not is_file("s3://speech/empty")
    assert list_folder("s3://speech/empty") == list_tree("s3://speech/empty") == []
    for folder in ("s3://speech/marked", "s3://speech/marked/"):
        assert is_folder(folder) and not is_file(folder)
        assert list_folder(folder) == ["none", "sub"]
        assert list_tree(folder) == ["sub/a.txt"]
        assert list(read_sentences([folder])) == [["go", "left"]]


@pytest.mark.parametrize("name", ["out[1]", "a*", "what?", "{a,b} #1"])
@pytest.mark.parametrize("root", ["{}", "file://{}", "s3://speech/{.name}"])
def test_a_name_is_never_a_pattern(bucket, tmp_path, root, name):
    folder = join(root.format(tmp_path), name)
    write_atomically(join(folder, "out1.jsonl"), b"other")
    write_atomically(file := join(folder, f"{name}.jsonl"), b"own")
    assert is_folder(folder) and is_file(file) and read_bytes(file) == b"own"
    assert list_tree(folder) == list_folder(folder) == sorted(["out1.jsonl", f"{name}.jsonl"])


def test_a_file_inside_a_table_in_a_bucket_follows_the_table(bucket):
    cell = cell_location("s3://speech/t.parquet", "audio", 2, "c.wav")
    for content in (b"old", b"new"):
        table = pyarrow.table({"audio": [{"bytes": data} for data in (b"a", None, content)]})
        pyarrow.parquet.write_table(table, packed := io.BytesIO(), row_group_size=2)
        bucket("t.parquet", packed.getvalue())
        assert is_file(cell) and read_bytes(cell) == content
    for column, row in (("audio", 1), ("audio", 3), ("sound", 0)):
        with pytest.raises(InputError, match="no such file"):
            read_bytes(cell_location("s3://speech/t.parquet", column, row, "c.wav"))


def test_a_refusal_is_not_taken_for_an_absence(monkeypatch):
    def refuse(*_, **__):
        raise PermissionError("Forbidden")

    assert not locations.is_file("memory://gone")
    monkeypatch.setattr(MemoryFileSystem, "info", refuse)
    for look in locations.is_file, locations.is_folder:
        with pytest.raises(InputError, match="memory://there"):
            look("memory://there")
