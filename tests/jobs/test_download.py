"""``download`` against a server on loopback; the public hosts are never contacted."""

import hashlib
import importlib
import io
import os
import random
import re
import tarfile
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import filelock
import pytest

from soundalike.corpus.read import read_corpus
from soundalike.errors import InputError

job = importlib.import_module("soundalike.jobs.download")
FILES = {
    "LibriSpeech/SPEAKERS.TXT": b"1 | F",
    "LibriSpeech/part/1/2/1-2.trans.txt": b"1-2-0 YES",
    "LibriSpeech/part/1/2/1-2-0.flac": random.Random(0).randbytes(30_000),
}


def packed(files):
    """A .tar.gz of ``{name: content}``, where a string stands for a link to it."""
    data = io.BytesIO()
    with tarfile.open(fileobj=data, mode="w:gz") as archive:
        for name, content in files.items():
            member = tarfile.TarInfo(name)
            if isinstance(content, str):
                member.type, member.linkname, content = tarfile.SYMTYPE, content, b""
            member.size, member.mode = len(content), 0o4777
            archive.addfile(member, io.BytesIO(content))
    return data.getvalue()


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked += 1
        if self.path != "/part.tar.gz":
            self.send_error(404)
            return
        self.send_response(200)
        self.send_header("Content-Length", str(len(self.server.archive)))
        self.end_headers()
        self.wfile.write(self.server.archive[: self.server.breaks_at])

    def log_message(self, *arguments):
        pass


@pytest.fixture
def serve(monkeypatch):
    server = HTTPServer(("127.0.0.1", 0), Handler)
    server.asked, server.breaks_at = 0, None
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    monkeypatch.setenv("no_proxy", "127.0.0.1")

    def offer(archive, *, checksum=True, paths=("part.tar.gz",)):
        server.archive = archive
        urls = tuple(f"http://127.0.0.1:{server.server_port}/{path}" for path in paths)
        digest = f"sha256:{hashlib.sha256(archive).hexdigest()}" if checksum else None
        monkeypatch.setattr(job, "_SOURCES", {"part": job._Source(urls, "LibriSpeech/part", digest)})
        return server

    yield offer
    server.shutdown()
    server.server_close()


def test_a_download_is_a_corpus_and_is_not_fetched_twice(serve, tmp_path):
    server = serve(packed(FILES))
    folder = job.download("part", output=tmp_path)
    assert folder == job.download("part", output=tmp_path) == tmp_path / "LibriSpeech/part"
    assert [(one.text, one.gender) for one in read_corpus(folder, pytest.fail)] == [("YES", "f")]
    assert not (folder / "1/2/1-2-0.flac").stat().st_mode & 0o4000
    assert server.asked == 1
    assert os.listdir(tmp_path) == ["LibriSpeech"]


def test_a_broken_download_leaves_no_corpus_and_can_be_run_again(serve, tmp_path):
    server = serve(packed(FILES))
    server.breaks_at = 10_000
    with pytest.raises(InputError, match="Connection broken"):
        job.download("part", output=tmp_path)
    assert not (tmp_path / "LibriSpeech").exists()
    server.breaks_at = None
    job.download("part", output=tmp_path)
    assert all((tmp_path / name).read_bytes() == content for name, content in FILES.items())


def test_the_next_address_is_tried(serve, tmp_path):
    serve(packed(FILES), paths=("gone", "part.tar.gz"))
    assert job.download("part", output=tmp_path).is_dir()


@pytest.mark.parametrize(
    ("checksum", "message"), [(True, "does not match the known hash"), (False, "part.tar.gz: ")]
)
def test_a_damaged_copy_is_removed(serve, tmp_path, checksum, message):
    good = packed(FILES)
    server = serve(good, checksum=checksum)
    server.archive = good[:20_000]
    with pytest.raises(InputError, match=message):
        job.download("part", output=tmp_path)
    assert not (tmp_path / "LibriSpeech").exists()
    server.archive = good
    assert job.download("part", output=tmp_path).is_dir()


@pytest.mark.parametrize(("name", "content"), [("../../../escaped", b"x"), ("LibriSpeech/escaped", "../..")])
def test_nothing_lands_outside_the_folder(serve, tmp_path, name, content):
    serve(packed({**FILES, name: content}))
    with pytest.raises(InputError, match="outside the destination"):
        job.download("part", output=tmp_path / "output")
    assert not list(tmp_path.rglob("escaped")) and not list(tmp_path.rglob("*.flac"))


def test_a_second_download_at_once_is_refused(serve, tmp_path):
    serve(packed(FILES))
    with (
        filelock.FileLock(tmp_path / ".part.download/lock"),
        pytest.raises(InputError, match="another process"),
    ):
        job.download("part", output=tmp_path)


def test_names_and_checksums(tmp_path):
    with pytest.raises(InputError, match="choose from an4, "):
        job.download("timit", output=tmp_path)
    for name in set(job.NAMES) - {"an4"}:
        assert re.fullmatch("md5:[0-9a-f]{32}|sha256:[0-9a-f]{64}", job._SOURCES[name].checksum)
