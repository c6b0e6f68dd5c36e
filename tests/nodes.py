"""A real Ray cluster and an S3-compatible server, all on loopback, ended by process id."""

import os
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil

from soundalike.cluster.local_ray import loopback_environment

RAY = [sys.executable, "-m", "ray.scripts.scripts"]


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
    """A head with no CPUs, and worker nodes that each have their own cache."""

    def __init__(self, stack, folder):
        self.folder, self.port, self.dashboard = folder, free_port(), free_port()
        self.address = f"127.0.0.1:{self.port}"
        self._stack, self._home = (
            stack,
            Path(stack.enter_context(tempfile.TemporaryDirectory(dir="/tmp", ignore_cleanup_errors=True))),
        )
        self.environment = os.environ | loopback_environment(self._home)
        self.environment["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        # Ray's defaults take half a minute to give a dead node up.
        self.environment |= {
            "RAY_health_check_period_ms": "1000",
            "RAY_health_check_initial_delay_ms": "1000",
        }
        self._ports = iter(range(21000, 30000, 1000))
        self.head = self._start(
            "head",
            *("--head", f"--port={self.port}", "--num-cpus=0", "--memory=0", f"--temp-dir={self._home}"),
            *("--dashboard-host=127.0.0.1", f"--dashboard-port={self.dashboard}", "--disable-usage-stats"),
            f"--ray-client-server-port={free_port()}",
        )
        self.workers = [
            self._start(f"node-{n}", f"--address={self.address}", "--num-cpus=1") for n in range(2)
        ]

    def _start(self, name, *options):
        low, log = next(self._ports), self.folder / f"{name}.log"
        command = [*RAY, "start", "--block", "--node-ip-address=127.0.0.1", "--object-store-memory=200000000"]
        command += [
            f"--min-worker-port={low}",
            f"--max-worker-port={low + 999}",
            f"--dashboard-agent-listen-port={free_port()}",
        ]
        environment = self.environment | {"SOUNDALIKE_CACHE": str(self.folder / name)}
        process = self._stack.enter_context(running([*command, *options], environment, log))
        wait_until(lambda: "--block" in log.read_text() or process.poll() is not None, name)
        assert process.poll() is None, log.read_text()
        return process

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
        output = job.communicate(timeout=400)[0]
        assert job.returncode == 0, output
        return output


@contextmanager
def cluster_in(folder):
    with ExitStack() as stack:
        yield Cluster(stack, folder)
