"""A real Ray cluster and an S3-compatible server, all on loopback, ended by process id."""

import json
import os
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path

import psutil

from soundalike.cluster.local_ray import loopback_environment

RAY = [sys.executable, "-m", "ray.scripts.scripts"]
PATIENCE = 1200  # seconds for a job; only a hang should reach it, however busy the machine


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_until(condition, what, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(0.1)
    return result


def listens(port):
    with suppress(OSError), socket.create_connection(("127.0.0.1", port), 1):
        return True


def family(pid):
    with suppress(psutil.Error):
        return [psutil.Process(pid), *psutil.Process(pid).children(recursive=True)]
    return []


def titled(pid, prefix):
    """Descendants whose title, which Ray sets to what they are running, starts with the prefix."""
    found = []
    for process in family(pid):
        with suppress(psutil.Error, IndexError):
            found += [process] * process.cmdline()[0].startswith(prefix)
    return found


def alive(processes):
    found = []
    for process in processes:
        with suppress(psutil.Error):
            found += [process] * (process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    return found


def kill_family(pid):
    for process in family(pid):
        with suppress(psutil.Error):
            process.kill()


@contextmanager
def running(command, environment, log):
    with (
        open(log, "w") as output,
        subprocess.Popen(command, env=environment, stdout=output, stderr=output) as process,
    ):
        try:
            yield process
        finally:
            kill_family(process.pid)


@contextmanager
def s3_server(folder):
    """Gives the variables that point a client at it."""
    port = free_port()
    command = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", str(port)]
    with running(command, os.environ, folder / "s3.log"):
        wait_until(lambda: listens(port), "the S3 server")
        yield {
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
            "AWS_ACCESS_KEY_ID": "testing",
            "AWS_SECRET_ACCESS_KEY": "testing",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
        }


class Cluster:
    """A head with no CPUs, and two worker nodes that each have their own cache."""

    def __init__(self, stack, folder):
        home = Path(stack.enter_context(tempfile.TemporaryDirectory(dir="/tmp", ignore_cleanup_errors=True)))
        self.folder, self.dashboard = folder, free_port()
        self.environment = os.environ | loopback_environment(home)
        self.environment["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        command = [sys.executable, __file__, folder, home, str(self.dashboard)]
        log, ready = folder / "nodes.log", folder / "nodes.json"
        process = stack.enter_context(running(command, self.environment, log))
        wait_until(lambda: ready.exists() or process.poll() is not None, "the nodes")
        assert ready.exists(), log.read_text()
        self.address, self.raylets = json.loads(ready.read_text())

    def add_node(self):
        (self.folder / f"node-{len(self.raylets)}").mkdir()

        def listed():
            return json.loads((self.folder / "nodes.json").read_text())[1]

        wait_until(lambda: listed() != self.raylets, "the new node")
        self.raylets = listed()

    def submit(self, *arguments):
        command = [*RAY, "job", "submit", f"--address=http://127.0.0.1:{self.dashboard}", "--", "soundalike"]
        return subprocess.Popen(
            [*command, *map(str, arguments)],
            env=self.environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )

    def run(self, *arguments):
        job = self.submit(*arguments)
        output = job.communicate(timeout=PATIENCE)[0]
        assert job.returncode == 0, output
        return output


@contextmanager
def cluster_in(folder):
    with ExitStack() as stack:
        yield Cluster(stack, folder)


def serve(folder, home, dashboard):
    """Ray's own way to put several nodes on one machine; `ray start` would bind the LAN address for them."""
    from ray.cluster_utils import Cluster as Nodes

    nodes, raylets = Nodes(), []
    os.environ["RAY_TMPDIR"] = home
    os.environ["SOUNDALIKE_CACHE"] = f"{folder}/head"
    # By default Ray takes half a minute to give a dead node up.
    checks = {"health_check_period_ms": 1000, "health_check_initial_delay_ms": 1000}
    # It also ends a worker that has idled for a second, so jobs that share a core would keep importing afresh.
    checks["idle_worker_killing_time_threshold_ms"] = 120_000
    job_server = {"include_dashboard": True, "dashboard_host": "127.0.0.1", "dashboard_port": int(dashboard)}
    nodes.add_node(
        num_cpus=0,
        dashboard_agent_listen_port=free_port(),
        _system_config=checks,
        **job_server,
    )
    for n in count():
        wait_until(lambda n=n: n < 2 or Path(folder, f"node-{n}").exists(), "a request for a node", 7200)
        os.environ["SOUNDALIKE_CACHE"] = f"{folder}/node-{n}"
        raylets.append(nodes.add_node(num_cpus=1).all_processes["raylet"][0].process.pid)
        if n:
            Path(folder, "nodes.draft").write_text(json.dumps([nodes.address, raylets]))
            Path(folder, "nodes.draft").rename(Path(folder, "nodes.json"))


if __name__ == "__main__":
    serve(*sys.argv[1:])
