"""What a job leaves in the process that called it, and what it needs of the system."""

import os
import subprocess
import sys
import textwrap

import pytest
from speech import TEST, rows_of, write_table

from soundalike.cluster.process import cores

SWITCHES = ("ORT_DISABLE_TELEMETRY", "HF_HUB_DISABLE_TELEMETRY")


def output_of(program, **variables):
    inherited = {k: v for k, v in os.environ.items() if not k.endswith("_NUM_THREADS") and k not in SWITCHES}
    command = [sys.executable, "-c", textwrap.dedent(program)]
    result = subprocess.run(command, capture_output=True, text=True, timeout=400, env=inherited | variables)
    assert result.returncode == 0, result.stderr
    return result.stdout


def test_overlapping_jobs_leave_variables_and_thread_pools_as_they_were():
    """FAISS and its pools are first loaded during the jobs."""
    program = """
        import os, numpy, threadpoolctl
        from soundalike.cluster.connect import connect

        def threads():
            return {pool["filepath"]: pool["num_threads"] for pool in threadpoolctl.threadpool_info()}

        variables, pools = dict(os.environ), threads()
        first, second = (connect("none", 1, bool) for _ in range(2))
        first.__enter__(), second.__enter__()
        import faiss
        first.__exit__(None, None, None)
        assert os.environ["OMP_NUM_THREADS"] == "1" and {threads()[name] for name in pools} == {1}
        second.__exit__(None, None, None)
        assert dict(os.environ) == variables, os.environ.items() ^ variables.items()
        assert threads().items() >= pools.items()
        print(faiss.omp_get_max_threads())
    """
    assert output_of(program, OMP_NUM_THREADS="2") == "2\n"


@pytest.mark.system
def test_overlapping_jobs_share_a_local_ray_that_outlasts_the_first():
    program = """
        import os, threading, ray, threadpoolctl
        from soundalike.cluster.connect import connect

        variables, started, joined = dict(os.environ), threading.Event(), threading.Event()

        def first():
            with connect("local", 1, bool):
                started.set()
                joined.wait()

        (thread := threading.Thread(target=first)).start()
        assert started.wait(300)
        with connect("local", 1, bool) as runner:
            joined.set()
            thread.join()
            print(runner.get(runner.submit(os.getenv, "ORT_DISABLE_TELEMETRY")))
        assert not ray.is_initialized()
        assert dict(os.environ) == variables, os.environ.items() ^ variables.items()
    """
    assert output_of(program, ORT_DISABLE_TELEMETRY="1") == "1\n"


def test_importing_the_package_switches_telemetry_off():
    assert output_of(f"import os, soundalike; print(*map(os.getenv, {SWITCHES}))") == "1 1\n"


def test_a_store_is_used_and_changed_without_what_windows_lacks(store_copy, tmp_path):
    row = rows_of(TEST)[0]
    program = f"""
        import os, signal, sys, psutil  # which needs them on Linux
        sys.modules.update(fcntl=None, resource=None)
        del os.sched_getaffinity, os.getxattr, os.setxattr, signal.SIGPIPE
        import soundalike, soundalike.cluster.reaper, soundalike.jobs.cli
        store, corpus = {str(store_copy)!r}, {str(write_table(tmp_path / "one.tsv", [row]))!r}
        [getattr(soundalike, name) for name in soundalike.__all__]
        soundalike.add(corpus, store=store)
        print(soundalike.transcribe(corpus, store=store, output=corpus + ".txt")[0].text)
        soundalike.forget(store=store, speakers={row["speaker"]!r})
        print(soundalike.check(store=store), sorted(os.listdir(store)))
    """
    assert output_of(program).splitlines() == [
        row["text"],
        "{} ['index', 'manifest.json', 'parts', 'shards']",
    ]


@pytest.mark.parametrize(
    ("files", "limited"),
    [
        ({"cpu.max": "50000 100000"}, True),
        ({"cpu.max": "max 100000"}, False),
        ({"cpu/cpu.cfs_quota_us": "100000\n", "cpu/cpu.cfs_period_us": "100000\n"}, True),
        ({"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, False),
    ],
)
def test_a_containers_quota_limits_the_cores(tmp_path, monkeypatch, files, limited):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64))
    (tmp_path / "cpu").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    assert cores(tmp_path) == (1 if limited else 64)
