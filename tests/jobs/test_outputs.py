"""What an output may replace, and the journal beside it."""

import json
import os
import shutil

import fsspec
import pytest
from speech import TEST, files_of, rows_of, spawn, write_table

import soundalike
from soundalike.jobs import batch as batching

ROWS = rows_of(TEST)[:2]
CUE = "1\n00:00:00,000 --> 00:00:01,000\ncorrected\n"


@pytest.fixture
def work(tmp_path, store_copy, monkeypatch):
    """The working folder: a store, and the same two recordings in several layouts."""
    monkeypatch.chdir(tmp_path)
    for folder in ("loose", "kaldi", "tab", "sphinx/etc"):
        (tmp_path / folder).mkdir(parents=True)
    a, b = (
        shutil.copy(row["audio"], tmp_path / f"loose/{name}.opus")
        for row, name in zip(ROWS, "ab", strict=True)
    )
    write_table(tmp_path / "tab/train.tsv", ROWS)
    for name, text in {
        "loose/a.srt": CUE,
        "loose/a.en.vtt": "WEBVTT\n",
        "loose/b.txt": ROWS[1]["text"],
        "loose/b.opus.lab": ROWS[1]["text"],
        "kaldi/wav.scp": f"a {a}\nb {b}\n",
        "kaldi/text": f"a {ROWS[0]['text']}\nb {ROWS[1]['text']}\n",
        "kaldi/utt2spk": "a x\nb y\n",
        "kaldi/lexicon.txt": "go G OW\n",
        "tab/reported.tsv": "sentence\treason\ngo\tshort\n",
        "sphinx/etc/my.dic": "go G OW\n",
        "rules": "#JSGF V1.0;\ngrammar g;\npublic <a> = go;\n",
    }.items():
        (tmp_path / name).write_text(text)
    shutil.copy(a, "hum")
    os.symlink("kaldi/text", "linked")
    os.symlink("loose", "alias")
    os.link("rules", "same-rules")
    shutil.copytree(store_copy, "other")
    return tmp_path


def call(job, source, output, **options):
    options[{"evaluate": "report"}.get(job, "output")] = output
    return getattr(soundalike, job)(source, store="copy", address="none", **options)


@pytest.mark.parametrize(
    ("job", "source", "output", "options"),
    [
        ("transcribe", "loose/a.opus", "loose/a.srt", {"format": "srt"}),
        ("transcribe", "loose/a.opus", "alias/../loose/./a.en.vtt", {"format": "vtt"}),
        ("transcribe", "loose/a.opus", "file://{work}/alias/b.txt", {}),
        ("transcribe", "loose", "loose/b.opus.lab", {}),
        ("transcribe", "kaldi", "kaldi/text", {}),
        ("transcribe", "kaldi/wav.scp", "linked", {}),
        ("transcribe", "loose/a.opus", "tab/train.tsv", {}),
        ("transcribe", "loose/a.opus", "sphinx/etc/my.dic", {}),
        ("transcribe", "loose/a.opus", "same-rules", {"grammar": "rules"}),
        ("transcribe", "loose/a.opus", "copy/manifest.json", {}),
        ("transcribe", "loose/a.opus", "other/manifest.json", {}),
        ("transcribe", "loose/a.opus", "other/shards/new.jsonl", {}),
        ("align", "kaldi", "kaldi/utt2spk", {}),
        ("align", "kaldi", "kaldi/lexicon.txt", {}),
        ("evaluate", "tab", "tab/train.tsv", {}),
        ("evaluate", "tab", "tab/reported.tsv", {}),
        ("evaluate", "tab", "hum", {"noise": "hum", "snr": 10}),
        ("explain", "loose/a.opus", "loose/a.srt", {}),
        ("explain", "loose/a.opus", "rules", {"grammar": "rules"}),
    ],
)
def test_the_users_files_are_not_replaced(work, job, source, output, options):
    before = files_of(work)
    with pytest.raises(soundalike.InputError, match="would be overwritten"):
        call(job, source, output.format(work=work), **options)
    assert files_of(work) == before


def test_shards_on_another_disk_are_still_the_stores(work):
    os.rename("copy/shards", "disk")
    os.symlink(work / "disk", "copy/shards")
    with pytest.raises(soundalike.InputError, match="inside a store"):
        call("transcribe", "loose/a.opus", next(work.glob("disk/*/segments.arrow")))


@pytest.mark.parametrize(
    "output", ["loose/notes.txt", "kaldi/hyp.txt", "tab/old.jsonl", "loose/a.html", "t.csv"]
)
def test_an_unrelated_file_is_replaced(work, output):
    (work / output).write_text("old\n")
    heard = call("transcribe", output.partition("/")[0] if "/" in output else "tab", output, format="text")
    assert (work / output).read_text().splitlines() == [transcript.text for transcript in heard]


@pytest.mark.parametrize("format", ["textgrid", "srt"])
def test_our_own_file_does_not_hide_the_users_text(work, format):
    os.mkdir("pair")
    shutil.copy("loose/b.opus", "pair")
    shutil.copy("loose/b.txt", "pair")
    first, files = call("align", "pair", "pair", format=format), files_of(work / "pair")
    assert call("align", "pair", "pair", format=format) == first
    assert files_of(work / "pair") == files and len(files) == 3
    (work / "pair/b.txt").write_text("go")
    assert [transcript.text for transcript in call("align", "pair", "pair", format=format)] == ["go"]


@pytest.mark.parametrize(("source", "output"), [("loose/a.opus", "loose/a.vtt"), ("loose", "loose")])
def test_our_own_file_is_replaced_until_it_is_corrected(work, source, output):
    call("transcribe", source, output, format="vtt")
    again = spawn("transcribe", source, "--store", "copy", "--output", output, "--format", "vtt")
    assert again.returncode == 0, again.stderr
    (work / "loose/a.vtt").write_text(corrected := (work / "loose/a.vtt").read_text() + "\nNOTE checked\n")
    with pytest.raises(soundalike.InputError, match="beside its audio"):
        call("transcribe", source, output, format="vtt")
    assert (work / "loose/a.vtt").read_text() == corrected


def test_a_file_that_is_saved_during_the_job_stays_and_no_work_is_lost(work, monkeypatch):
    real = batching.decode_batch
    monkeypatch.setattr(
        batching, "decode_batch", lambda *a: (work / "loose/b.srt").write_text(CUE) and real(*a)
    )
    with pytest.raises(soundalike.InputError, match="beside its audio"):
        call("transcribe", "loose/b.opus", "loose/b.srt", format="srt")
    assert (work / "loose/b.srt").read_text() == CUE
    os.rename("loose/b.srt", "kept.srt")
    monkeypatch.setattr(batching, "decode_batch", None)
    call("transcribe", "loose/b.opus", "loose/b.srt", format="srt")
    assert ROWS[1]["text"] in (work / "loose/b.srt").read_text()


@pytest.mark.parametrize("own", ["out.txt.unfinished", "out.txt.unfinished/1.json", "out.txt.unfinished/a/b"])
def test_the_users_own_unfinished_is_left_alone(work, own):
    (work / own).parent.mkdir(parents=True, exist_ok=True)
    (work / own).write_text("[]")
    before = files_of(work)
    call("transcribe", "loose/a.opus", "out.txt", format="text")
    assert files_of(work) == before | {"out.txt": f"{ROWS[0]['text']}\n".encode()}
    assert [path.name for path in work.glob("*.unfinished*")] == ["out.txt.unfinished"]


@pytest.mark.parametrize("protocol", ["", "memory://"])
def test_an_outputs_name_is_no_pattern(work, protocol):
    system, folder = fsspec.url_to_fs(f"{protocol}{work}")
    system.pipe_file(f"{folder}/out1.jsonl.unfinished", b"mine")
    call("transcribe", "loose/a.opus", f"{protocol}{work}/out[1].jsonl")
    assert json.loads(system.cat_file(f"{folder}/out[1].jsonl"))["text"] == ROWS[0]["text"]
    assert system.glob(f"{folder}/out*") == [f"{folder}/out1.jsonl.unfinished", f"{folder}/out[1].jsonl"]


def test_a_file_that_the_shell_opened_is_added_to(work):
    (work / "log").write_text("earlier\n")
    with open("log", "a") as log:
        call("transcribe", "loose/a.opus", f"/dev/fd/{log.fileno()}", format="text")
    assert (work / "log").read_text().splitlines() == ["earlier", ROWS[0]["text"]]


def test_a_sweep_spares_its_corpus_and_the_store_and_runs_again(work):
    write_table(work / "results.csv", ROWS)
    (work / "s.toml").write_text("[corpora.a]\nstore = 'copy'\ntest = 'results.csv'\n")
    before = files_of(work)
    for output in (".", "copy/parts"):
        with pytest.raises(soundalike.InputError, match="would be overwritten"):
            soundalike.sweep("s.toml", output=output, address="none")
    assert files_of(work) == before
    for _ in range(2):
        assert soundalike.sweep("s.toml", output="copy/sweep", address="none")[0].evaluation.wer == 0
