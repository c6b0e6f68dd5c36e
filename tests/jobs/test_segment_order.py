from speech import TEST, run

import soundalike
from soundalike.corpus.read import read_corpus


def test_ctm_is_sorted_by_recording_and_time(tmp_path, demo_store):
    first, second = read_corpus(TEST, print)[:2]
    (tmp_path / "wav.scp").write_text(f"r1 {first.audio}\nr2 {second.audio}\n")
    (tmp_path / "segments").write_text("u1 r2 0 -1\nu2 r1 0 -1\n")
    (tmp_path / "text").write_text(f"u1 {second.text}\nu2 {first.text}\n")
    options = {"store": demo_store, "format": "ctm", "address": "none"}
    soundalike.align(tmp_path, output=tmp_path / "a.ctm", **options)
    written = (tmp_path / "a.ctm").read_text()
    assert run("align", tmp_path, "--store", demo_store).stdout == written
    assert [line.split()[4] for line in written.splitlines()] == f"{first.text} {second.text}".split()
