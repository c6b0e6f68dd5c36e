"""Jobs submitted to a head and two worker nodes. The corpus, the store and the results are all on S3."""

import csv
import io
import json
import subprocess
import sys
from pathlib import Path

import pytest
import s3fs
from nodes import PATIENCE, cluster_in, kill_family, s3_server, wait_until
from speech import SPEECH, TEST, rows_of, spawn

import soundalike
from soundalike.storage import locks
from soundalike.storage.store import read_store
from soundalike.transcripts.formats import from_json

STORE = "s3://bucket/store"


@pytest.fixture(scope="module")
def s3(tmp_path_factory):
    with s3_server(tmp_path_factory.mktemp("s3")) as variables, pytest.MonkeyPatch.context() as patch:
        for name, value in variables.items():
            patch.setenv(name, value)
        s3fs.S3FileSystem.clear_instance_cache()
        system = s3fs.S3FileSystem(use_listings_cache=False)
        system.mkdir("bucket")
        system.put(f"{SPEECH}/", "bucket/speech/", recursive=True)
        yield system


@pytest.fixture(scope="module")
def cluster(s3, tmp_path_factory):
    with cluster_in(tmp_path_factory.mktemp("cluster")) as started:
        started.run(
            "build", "s3://bucket/speech/train.tsv", "--store", STORE, "--front-end", "mfcc", "--shards", 4
        )
        yield started


def words_in(data):
    return [(t.id, t.words) for t in map(from_json, data.splitlines())]


def test_four_shards_on_the_cluster_give_one_shards_words(cluster, s3, demo_store, demo_transcripts):
    cluster.run(
        "transcribe", "s3://bucket/speech/test.tsv", "--store", STORE, "--output", "s3://bucket/out.jsonl"
    )
    assert words_in(s3.cat("bucket/out.jsonl").decode()) == [(t.id, t.words) for t in demo_transcripts]
    remote, local = soundalike.info(store=STORE), soundalike.info(store=demo_store)
    assert (remote.shards, local.shards) == (4, 1) and remote.methods == local.methods


@pytest.mark.parametrize("method", ["knn+hmm+template", "template"])
def test_templates_merge_across_actors(cluster, growing_store, method):
    arguments = ["--store", STORE, "--method", method, "--format", "jsonl", "--address", cluster.address]
    remote = spawn(
        "transcribe",
        TEST,
        *arguments,
        env=cluster.environment | {"SOUNDALIKE_CACHE": str(cluster.folder / "head")},
    )
    assert words_in(remote.stdout) == [
        (t.id, t.words) for t in soundalike.transcribe(TEST, store=growing_store, method=method)
    ]


def test_the_driver_fetches_no_frames(cluster):
    chunks = {f.sha256 for f in read_store(STORE).manifest.files() if "/c/" in f.path or "index/" in f.path}
    head, *nodes = ({p.name for p in (cluster.folder / n).rglob("*")} for n in ("head", "node-0", "node-1"))
    assert not chunks & head and chunks <= nodes[0] | nodes[1]
    assert not (cluster.folder / "head" / "features").exists()


def test_a_submitted_sweep_gives_the_local_errors(cluster, s3, demo_store):
    recipe = "[corpora.demo]\nstore = 'store'\ntest = 'speech/test.tsv'\n[decode]\nword_cost = [0, -40]"
    s3.pipe("bucket/sweep.toml", recipe.encode())
    cluster.run("sweep", "s3://bucket/sweep.toml", "--output", "s3://bucket/results")
    rows = list(csv.DictReader(io.StringIO(s3.cat("bucket/results/results.csv").decode())))
    for row, cost in zip(rows, (0, -40), strict=True):
        local = soundalike.evaluate(TEST, store=demo_store, settings={"word_cost": cost})
        (saved,) = (
            cell
            for name in s3.ls("bucket/results/cells")
            if (cell := json.loads(s3.cat(name))[0])["wer"] == float(row["wer"])
        )
        assert soundalike.Evaluation.from_dict(saved).utterances == local.utterances


def test_address_reaches_the_cluster_and_an_unreadable_shard_is_named(cluster, s3):
    s3.copy("bucket/store", "bucket/broken", recursive=True)
    lost = read_store(STORE).manifest.runs[0].lists[0].entries
    s3.rm(f"bucket/broken/{lost.path}")
    for copy in Path(cluster.folder).rglob(lost.sha256):
        copy.unlink()
    result = spawn(
        "transcribe",
        TEST,
        "--store",
        "s3://bucket/broken",
        "--address",
        cluster.address,
        env=cluster.environment,
    )
    assert (result.returncode, result.stdout) == (2, "") and lost.path in result.stderr


def test_a_lease_refuses_a_second_writer_and_outlasts_no_dead_one(s3, monkeypatch):
    monkeypatch.setattr(locks, "_HEARTBEAT", 0.1)
    with (
        locks.writer_lock("s3://bucket/leased"),
        pytest.raises(soundalike.StoreError, match="another command"),
    ):
        locks.writer_lock("s3://bucket/leased").__enter__()
    monkeypatch.setattr(locks, "_STALE", 0.3)
    s3.pipe("bucket/leased/lease", b"a dead writer's")
    with locks.writer_lock("s3://bucket/leased") as check:
        check()
    assert not s3.exists("bucket/leased/lease")


def test_a_node_killed_halfway_changes_no_word(cluster, s3, demo_store, demo_transcripts):
    """It leaves the cluster a node short. The node dies at the first transcript, under all three jobs."""
    lines = "".join(
        f"{n}-{r['id']}\t{Path(r['audio']).relative_to(SPEECH)}\t{r['text']}\n"
        for n in range(4)
        for r in rows_of(TEST)
    )
    s3.pipe("bucket/speech/many.tsv", f"id\taudio\ttext\n{lines}".encode())
    s3.pipe(
        "bucket/many.toml",
        b"[corpora.demo]\nstore = 'store'\ntest = 'speech/many.tsv'\n[decode]\nword_cost = -40",
    )
    jobs = [
        cluster.submit(
            "build",
            "s3://bucket/speech/train.tsv",
            "--store",
            "s3://bucket/second",
            "--front-end",
            "mfcc",
            "--shards",
            2,
        )
    ]
    wait_until(lambda: len(s3.find("bucket/second/unfinished")) > 0, "the build to start")
    jobs.append(cluster.submit("sweep", "s3://bucket/many.toml", "--output", "s3://bucket/many-results"))
    jobs.append(
        cluster.submit(
            "transcribe",
            "s3://bucket/speech/many.tsv",
            "--store",
            STORE,
            "--output",
            "s3://bucket/many.jsonl",
        )
    )
    wait_until(lambda: len(s3.find("bucket/many.jsonl.unfinished")) > 1, "the first transcripts", PATIENCE)
    assert jobs[0].poll() is None and not s3.exists("bucket/many.jsonl")
    kill_family(cluster.raylets[0])
    for job in jobs:
        output = job.communicate(timeout=PATIENCE)[0]
        assert job.returncode == 0, output
    assert words_in(s3.cat("bucket/many.jsonl").decode()) == [
        (f"{n}-{t.id}", t.words) for n in range(4) for t in demo_transcripts
    ]
    assert soundalike.transcribe(TEST, store="s3://bucket/second", address="none") == demo_transcripts
    (cell,) = (
        soundalike.Evaluation.from_dict(json.loads(s3.cat(name))[0])
        for name in s3.ls("bucket/many-results/cells")
    )
    local = soundalike.evaluate(TEST, store=demo_store, settings={"word_cost": -40})
    assert [u.hypothesis for u in cell.utterances] == [u.hypothesis for u in local.utterances] * 4


# It prints the holders' nodes and all the labels, and again once a further node holds a share.
SPREAD = """
import json, sys, time, ray
from soundalike.cluster.connect import connect
from soundalike.storage.store import read_store

def look(shards):
    found = shards.map(lambda own: (ray.get_runtime_context().get_node_id(), own.labels[:].tolist()))
    return len({node for node, _ in found}), [label for _, own in found for label in own]

with connect(sys.argv[1], None, bool) as runner, runner.serve(read_store(sys.argv[2])) as shards:
    before = after = runner.get(runner.submit(look, shards))
    open(sys.argv[3], "w").close()
    deadline = time.monotonic() + 300
    while after[0] == before[0] and time.monotonic() < deadline:
        time.sleep(runner.workers / 4)
        after = runner.get(runner.submit(look, shards))
print(json.dumps([before, after]))
"""


def test_actors_spread_to_a_node_that_joins_later(cluster, tmp_path):
    command = [sys.executable, "-c", SPREAD, cluster.address, STORE, tmp_path / "serving"]
    with subprocess.Popen(command, env=cluster.environment, stdout=subprocess.PIPE, text=True) as driver:
        wait_until(
            lambda: (tmp_path / "serving").exists() or driver.poll() is not None, "the actors", PATIENCE
        )
        cluster.add_node()
        before, after = json.loads(driver.communicate(timeout=PATIENCE)[0].splitlines()[-1])
    assert after[0] > before[0] and before[1] == after[1] != []
