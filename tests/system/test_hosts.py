"""Clusters that are started as the manual says, on hosts 20 ms apart, and one that grows from no workers."""

import json
import re
import shutil
from pathlib import Path

from hosts import hosts
from nodes import PATIENCE, kill_family, wait_until
from speech import TEST, rows_of, write_table

from soundalike.transcripts.formats import from_json

MANUAL = (Path(__file__).parents[2] / "docs" / "cluster.md").read_text()
TOKEN, HEAD, WORKER = re.findall(r"^(.*\bray (?:get-auth-token|start) .*?) *#", MANUAL, re.MULTILINE)
SUBMIT = re.search(r"^ray job submit .* --", MANUAL, re.MULTILINE)[0]
# By default Ray takes half a minute to give a dead node up.
IMPATIENT = "RAY_health_check_period_ms=1000 RAY_health_check_timeout_ms=5000"


def job(folder, store, transcripts, copies):
    """The command, its output, and what that should hold."""
    rows = [row | {"id": f"{n}-{row['id']}"} for n in range(copies) for row in rows_of(TEST)]
    table, output = write_table(folder / "many.tsv", rows), folder / "out.jsonl"
    expected = [(f"{n}-{one.id}", one.words) for n in range(copies) for one in transcripts]
    return f"soundalike transcribe {table} --store {store} --output {output}", output, expected


def words_in(output):
    return [(one.id, one.words) for one in map(from_json, output.read_text().splitlines())]


def test_a_node_lost_in_mid_job_changes_no_word(demo_store, demo_transcripts, tmp_path):
    command, output, expected = job(tmp_path, demo_store, demo_transcripts, 5)
    with hosts(3) as (head, *workers):
        for host in (head, *workers):
            host.environment |= {
                f"RAY_grpc_client_keepalive_{name}_ms": "15000" for name in ("time", "timeout")
            }
        head.run(TOKEN)
        head.start_ray(f"{IMPATIENT} {HEAD} --num-cpus 0")
        for worker in workers:
            shutil.copytree(head.home / ".ray", worker.home / ".ray")
            lost = worker.start_ray(f"{WORKER.replace('HEAD', head.address)} --num-cpus 1")
        process, log = head.start(f"{SUBMIT} {command}", "job")
        wait_until(
            lambda: len(list(tmp_path.glob("*.unfinished/*.json"))) > 2 or process.poll() is not None,
            "transcripts",
            PATIENCE,
        )
        assert not output.exists()
        workers[-1].run("ip link set wire down")  # its peers hear nothing, not even a refusal
        kill_family(lost.pid)
        assert process.wait(PATIENCE) == 0, log.read_text()
    assert words_in(output) == expected


def test_a_job_grows_a_cluster_from_no_workers(demo_store, demo_transcripts, tmp_path):
    command, output, expected = job(tmp_path, demo_store, demo_transcripts, 2)
    kinds = {
        "ray.head.default": {"resources": {"CPU": 0}, "node_config": {}, "max_workers": 0},
        "worker": {
            "resources": {"CPU": 1, "object_store_memory": 10**8},
            "node_config": {},
            "min_workers": 0,
            "max_workers": 2,
        },
    }
    provider = {
        "type": "fake_multinode",
        "use_node_id_as_ip": True,
        "disable_node_updaters": True,
        "disable_launch_config_check": True,
    }
    config = {
        "cluster_name": "fake",
        "max_workers": 2,
        "provider": provider,
        "available_node_types": kinds,
        "head_node_type": "ray.head.default",
    }
    config |= {
        "upscaling_speed": 1.0,
        "idle_timeout_minutes": 5,
        "auth": {},
        "file_mounts": {},
        "cluster_synced_files": [],
    }
    config |= {
        f"{name}_commands": []
        for name in (
            "initialization",
            "setup",
            "head_setup",
            "worker_setup",
            "head_start_ray",
            "worker_start_ray",
        )
    }
    (tmp_path / "cluster.json").write_text(json.dumps(config))
    cpus = "python -c \"import ray; ray.init('auto'); print('cpus', float(ray.cluster_resources().get('CPU', 0)))\""
    with hosts(1) as (head,):
        head.run(TOKEN)
        fake = "RAY_FAKE_CLUSTER=1 AUTOSCALER_UPDATE_INTERVAL_S=1"
        head.start_ray(
            f"{fake} {HEAD} --num-cpus 0 --include-dashboard false --autoscaling-config {tmp_path / 'cluster.json'}"
        )
        assert "cpus 0.0" in head.run(cpus).splitlines()  # among the autoscaler's own notices
        head.run(f"{command} --address auto")
        assert "cpus 2.0" in head.run(cpus).splitlines()
    assert words_in(output) == expected
