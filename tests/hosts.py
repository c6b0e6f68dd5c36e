"""Hosts in network namespaces of their own. They reach one another through a slow switch, and nothing else."""

import fcntl
import os
import select
import struct
import subprocess
import sys
import tempfile
import time
from collections import deque
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import pytest
from nodes import running, wait_until

DELAY = 0.010  # seconds, each way
NETWORK = "10.77.0."
_TUNSETIFF, _TUN_WITHOUT_HEADER = 0x400454CA, 0x1001


class Host:
    """With a home, a cache and a folder for Ray that no other sees."""

    def __init__(self, stack, folder, number):
        self.stack, self.address, self.home = stack, f"{NETWORK}{number}", folder / f"host{number}"
        self.home.mkdir()
        (self.home / "ray_bootstrap_config.yaml").write_text(
            "max_workers: 0\n"
        )  # or a head asks which cloud it is on
        self.environment = {
            name: value for name, value in os.environ.items() if not name.startswith("RAY_")
        } | {
            "HOME": str(self.home),
            "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
            "RAY_TMPDIR": str(folder / "t"),
            "RAY_USAGE_STATS_ENABLED": "0",
            "SOUNDALIKE_CACHE": str(self.home / "cache"),
        }
        script = 'mount -t tmpfs tmpfs "$RAY_TMPDIR" && ip link set lo up && touch ~/up && exec sleep 3600'
        command = ["unshare", "--net", "--mount", "sh", "-c", script]
        self.pid = stack.enter_context(running(command, self.environment, self.home / "host.log")).pid
        wait_until((self.home / "up").exists, "a namespace")

    def run(self, command):
        result = subprocess.run(
            self._inside(command), env=self.environment, capture_output=True, text=True, timeout=600
        )
        assert result.returncode == 0, result.stdout + result.stderr
        return result.stdout

    def start(self, command, name):
        """Gives the process, which ends with all its children, and its log."""
        log = self.home / f"{name}.log"
        return self.stack.enter_context(running(self._inside(command), self.environment, log)), log

    def start_ray(self, command):
        process, log = self.start(
            f"PYTHONUNBUFFERED=1 {command} --block --object-store-memory 100000000", "ray"
        )
        wait_until(lambda: "--block" in log.read_text() or process.poll() is not None, "Ray", 300)
        assert process.poll() is None, log.read_text()
        return process

    def _inside(self, command):
        return ["nsenter", f"--target={self.pid}", "--net", "--mount", "sh", "-c", command]


@contextmanager
def hosts(count):
    if subprocess.run(
        "unshare --net --mount ip tuntap add mode tun", shell=True, capture_output=True
    ).returncode:
        pytest.skip("it needs iproute2, and the right to make network namespaces")
    with ExitStack() as stack:
        folder = Path(
            stack.enter_context(tempfile.TemporaryDirectory(dir="/tmp", ignore_cleanup_errors=True))
        )
        (folder / "t").mkdir()
        made, log = [Host(stack, folder, n + 1) for n in range(count)], folder / "switch.log"
        command = ["unshare", "--net", sys.executable, __file__, *(str(host.pid) for host in made)]
        stack.enter_context(running(command, os.environ, log))
        wait_until(lambda: "ready" in log.read_text(), "the switch")
        for host in made:
            host.run(
                f"ip address add {host.address}/24 dev wire && ip link set wire up mtu 30000 && ip route add default dev wire"
            )
        yield made


def switch(pids):
    """Not every kernel has netem."""
    wires, held = {}, deque()
    for number, pid in enumerate(pids, 1):
        wires[bytes([*map(int, f"{NETWORK}{number}".split("."))])] = wire = os.open("/dev/net/tun", os.O_RDWR)
        fcntl.ioctl(wire, _TUNSETIFF, struct.pack("16sH22x", b"wire", _TUN_WITHOUT_HEADER))
        subprocess.run(["ip", "link", "set", "wire", "netns", pid], check=True)
    print("ready", flush=True)
    while True:
        for wire in select.select(
            wires.values(), [], [], max(0, held[0][0] - time.monotonic()) if held else None
        )[0]:
            held.append((time.monotonic() + DELAY, os.read(wire, 1 << 16)))
        while held and held[0][0] <= time.monotonic():
            packet = held.popleft()[1]
            with suppress(KeyError, OSError):
                os.write(wires[packet[16:20]], packet)


if __name__ == "__main__":
    switch(sys.argv[1:])
