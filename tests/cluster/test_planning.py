import json
import shlex
import threading
from dataclasses import replace
from pathlib import Path

import jsonschema
import pytest
import ray.autoscaler
import yaml

from soundalike.cluster.in_process import thread_runner
from soundalike.cluster.placement import shares_for
from soundalike.cluster.runner import stream
from soundalike.errors import ClusterError
from soundalike.jobs.cli.main import parser
from soundalike.storage.files import File
from soundalike.storage.manifest import Kind, Manifest, Run, Shard

CLUSTER = Path(__file__).parents[2] / "cluster"
SHARDS = tuple(Shard(str(n), 1, 1, 1.0, False, (File("", 10**9, ""),)) for n in range(8))
LOADED = Manifest({}, True, "Flat", {}, Kind.HMM, SHARDS)
MAPPED = replace(LOADED, lists=100, runs=(Run((), (), (), ()),))


@pytest.mark.parametrize(
    ("memory", "sizes"), [([64e9], [4, 4]), ([6e9, 6e9], [2] * 4), ([9.2e9, 1.4e9], [1] * 8)]
)
def test_shards_are_grouped_to_fit_the_nodes(memory, sizes):
    groups = [share.shards for share in shares_for(LOADED, memory)]
    assert [len(group) for group in groups] == sizes
    assert [n for group in groups for n in group] == list(range(8))


@pytest.mark.parametrize(("memory", "has"), [([4e9, 4e9], "8.0 GB"), ([1e9] * 20, "20.0 GB")])
def test_a_store_is_refused_with_both_sizes_only_if_it_must_be_loaded(memory, has):
    with pytest.raises(ClusterError, match=rf"needs 10\.4 GB.*cluster has {has}.*upgrade"):
        shares_for(LOADED, memory)
    shares = shares_for(MAPPED, memory)
    assert len(shares) == 2 * len(memory)
    assert [n for share in shares for n in share.shards] == list(range(8))
    assert [n for share in shares for n in share.lists] == list(range(100))


def test_a_stream_keeps_order_and_runs_only_so_far_ahead():
    started, full = [], threading.Event()

    def work(batch):
        started.append(batch[0])
        if len(started) == 32:
            full.set()
        assert batch[0] or full.wait(30)
        return None, batch[0]

    with thread_runner(2) as runner:
        outcomes = stream(runner, work, ([n] for n in range(100)))
        assert next(outcomes).result == 0 and len(started) == 32
        assert [outcome.result for outcome in outcomes] == list(range(1, 100))


def test_the_launcher_file_fits_rays_schema():
    schema = json.loads((Path(ray.autoscaler.__file__).parent / "ray-schema.json").read_text())
    jsonschema.validate(yaml.safe_load((CLUSTER / "launcher.yaml").read_text()), schema)


def test_the_kuberay_job_runs_a_real_command_on_one_version_of_ray():
    job = yaml.safe_load((CLUSTER / "rayjob.yaml").read_text())
    program, *arguments = shlex.split(job["spec"]["entrypoint"])
    assert program == "soundalike" and parser().parse_args(arguments).command == "sweep"
    for name in ("Dockerfile", "launcher.yaml"):
        assert (
            f"rayproject/ray:{job['spec']['rayClusterSpec']['rayVersion']}-" in (CLUSTER / name).read_text()
        )
