"""`transcribe --format parquet`, on the demo's synthetic speech."""

import json
import random
import shutil
import subprocess
import tarfile
from pathlib import Path

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import s3fs
from nodes import family, kill_family, s3_server, titled, wait_until
from speech import COMMAND, TEST, rows_of, run, write_table

import soundalike

ROWS = rows_of(TEST)


def rows_in(folder, *columns, **options):
    return sorted(
        pq.read_table(folder, columns=["id", *columns], **options).to_pylist(), key=lambda row: row["id"]
    )


def transcribed(source, output, *options):
    result = run("transcribe", source, "--format", "parquet", "--output", output, *options)
    assert result.returncode != 2, result.stderr
    return result


def test_rows_hold_the_commands_words_and_the_inputs_columns(demo_store, demo_transcripts, tmp_path):
    rows = [row | {"room": "hall"} for row in (*ROWS, ROWS[0] | {"id": "lost", "audio": "gone.wav"})]
    result = transcribed(
        write_table(tmp_path / "c.tsv", rows), out := tmp_path / "out", "--store", demo_store
    )
    assert result.returncode == 1 and "1: no such file" in result.stdout and "core-hours" in result.stdout
    found = duckdb.sql(
        f"select id, text, len(words), room from '{out}/*.parquet' where error is null order by id"
    ).fetchall()
    assert found == sorted((one.id, one.text, len(one.words), "hall") for one in demo_transcripts)
    assert soundalike.evaluate(out, store=demo_store).wer == 0


def test_a_grown_corpus_costs_only_its_new_inputs_and_another_recogniser_is_refused(demo_store, tmp_path):
    (folder := tmp_path / "audio").mkdir()
    for some in ROWS[::2], ROWS[1::2]:
        before = {path: path.stat().st_mtime_ns for path in tmp_path.glob("out/*.parquet")}
        for row in some:
            shutil.copy(row["audio"], folder)
        transcribed(folder, tmp_path / "out", "--store", demo_store)
    assert [row["id"] for row in rows_in(tmp_path / "out")] == sorted(path.name for path in folder.iterdir())
    assert before and all(path.stat().st_mtime_ns == time for path, time in before.items())
    with pytest.raises(soundalike.InputError, match="give a new folder"):
        soundalike.transcribe(
            folder, store=demo_store, settings={"beam": 9}, format="parquet", output=tmp_path / "out"
        )
    with pytest.raises(soundalike.InputError, match="is not empty"):
        soundalike.transcribe(TEST, store=demo_store, format="parquet", output=folder)


def test_webdataset_nemo_and_parquet_inputs_and_the_least_confidence(demo_store, demo_transcripts, tmp_path):
    with tarfile.open(tmp_path / "shard.tar", "w") as archive:
        for row in ROWS[:4]:
            archive.add(row["audio"], f"{row['id']}.opus")
    (tmp_path / "nemo.json").write_text(
        "".join(json.dumps({"audio_filepath": row["audio"]}) + "\n" for row in ROWS[:4])
    )
    inside = [
        {"id": row["id"], "audio": {"bytes": Path(row["audio"]).read_bytes(), "path": "a.opus"}}
        for row in ROWS[:4]
    ]
    pq.write_table(pa.Table.from_pylist(inside), tmp_path / "inside.parquet")
    for name in "shard.tar", "nemo.json", "inside.parquet":
        transcribed(tmp_path / name, out := tmp_path / f"{name}-out", "--store", demo_store)
        assert rows_in(out, "text") == [{"id": one.id, "text": one.text} for one in demo_transcripts[:4]]
    second = sorted(row["confidence"] for row in rows_in(out, "confidence"))[2]
    transcribed(tmp_path / name, tmp_path / "sure", "--store", demo_store, "--min-confidence", second - 1e-4)
    assert rows_in(tmp_path / "sure") == [
        {"id": row["id"]} for row in rows_in(out, "confidence") if row["confidence"] >= second
    ]


def test_kept_frames_stand_in_for_the_audio_and_show_what_a_store_changed(named, tmp_path):
    soundalike.build(write_table(tmp_path / "a.tsv", named[:2]), store=(store := tmp_path / "store"))
    table = write_table(
        tmp_path / "b.tsv", [row | {"audio": shutil.copy(row["audio"], tmp_path)} for row in named[2:]]
    )
    transcribed(table, first := tmp_path / "first", "--keep-frames")
    transcribed(table, tmp_path / "direct", "--store", store)
    chosen = soundalike.review(first, minutes=0.2, output=tmp_path / "review.html")
    assert chosen and sum(one.duration for one in chosen) <= 12
    expected = soundalike.evaluate(table, store=store).utterances
    for audio in tmp_path.glob("*.opus"):
        audio.unlink()
    result = transcribed(first, again := tmp_path / "again", "--store", store)
    assert "changed" in result.stdout
    assert rows_in(again, "words") == rows_in(tmp_path / "direct", "words")
    old, new = rows_in(first, "text"), rows_in(again, "text", "changed")
    assert [row["changed"] for row in new] == [a["text"] != b["text"] for a, b in zip(old, new, strict=True)]
    assert soundalike.evaluate(first, store=store).utterances == expected
    (tmp_path / "s.toml").write_text("[corpora.a]\nstore = 'store'\ntest = 'first'")
    assert (
        soundalike.sweep(tmp_path / "s.toml", output=tmp_path / "sweep", address="none")[
            0
        ].evaluation.utterances
        == expected
    )


def test_kills_of_workers_and_the_driver_lose_and_double_no_row_in_a_bucket(
    demo_store, demo_transcripts, tmp_path, monkeypatch
):
    (folder := tmp_path / "audio").mkdir()
    for n in range(14):
        for row in ROWS:
            (folder / f"{n:02}-{row['id']}.opus").symlink_to(row["audio"])
    with s3_server(tmp_path) as variables:
        for name, value in variables.items():
            monkeypatch.setenv(name, value)
        s3fs.S3FileSystem.clear_instance_cache()
        (s3 := s3fs.S3FileSystem(use_listings_cache=False)).mkdir("bucket")
        arguments = [
            "transcribe",
            folder,
            "--store",
            demo_store,
            "--format",
            "parquet",
            "--output",
            "s3://bucket/out",
        ]
        choose = random.Random(0)
        with subprocess.Popen([*COMMAND, *arguments, "--address", "local"]) as job:
            for count in range(1, 4):
                wait_until(lambda count=count: len(s3.glob("bucket/out/*.parquet")) >= count, "another part")
                choose.choice(wait_until(lambda: titled(job.pid, ("ray::write_part",)), "a worker")).kill()
            assert job.poll() is None and family(job.pid)
            kill_family(job.pid)
        assert "Going on" in run(*arguments, "--address", "none").stderr
        expected = [
            {"id": f"{n:02}-{one.id}.opus", "text": one.text} for n in range(14) for one in demo_transcripts
        ]
        assert rows_in("bucket/out", "text", filesystem=s3) == expected
    s3fs.S3FileSystem.clear_instance_cache()


def test_a_recogniser_works_in_a_users_own_ray_data_pipeline(demo_store, demo_transcripts):
    program = f"""
import ray, soundalike
from soundalike.cluster.connect import connect

class Transcriber:
    def __init__(self):
        self.recogniser = soundalike.Recogniser({str(demo_store)!r})

    def __call__(self, batch):
        return {{"text": [self.recogniser.transcribe(data).text for data in batch["bytes"]]}}

with connect("local", None, lambda: False):
    files = ray.data.read_binary_files({[row["audio"] for row in ROWS[:3]]!r})
    for row in files.map_batches(Transcriber, compute=ray.data.ActorPoolStrategy(size=1)).iter_rows():
        print("heard", row["text"])
"""
    result = subprocess.run([COMMAND[0], "-c", program], capture_output=True, text=True, timeout=300)
    found = sorted(line[6:] for line in result.stdout.splitlines() if line.startswith("heard "))
    assert found == sorted(one.text for one in demo_transcripts[:3]), result.stderr
