import ipaddress
import os
import random
import signal
import subprocess
import sys
import textwrap
from contextlib import suppress

import psutil
import pytest
from nodes import alive, family, titled, wait_until
from speech import COMMAND, TEST, rows_of, spawn, write_table

from soundalike.transcripts.formats import from_json


def hear_interrupts():
    """A shell's background job, which a test run may be, inherits SIGINT as ignored."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def start(demo_store, tmp_path, copies, *options):
    rows = [row | {"id": f"{n}-{row['id']}"} for n in range(copies) for row in rows_of(TEST)]
    arguments = [
        "transcribe",
        write_table(tmp_path / "many.tsv", rows),
        "--store",
        demo_store,
        "--format",
        "jsonl",
    ]
    return subprocess.Popen(
        [*COMMAND, *arguments, "--address", "local", *options],
        stdout=subprocess.PIPE,
        text=True,
        preexec_fn=hear_interrupts,
    )


def expected(transcripts, copies):
    return [(f"{n}-{t.id}", t.words) for n in range(copies) for t in transcripts]


def test_twenty_kills_change_no_word_and_leave_no_process(demo_store, demo_transcripts, tmp_path):
    """The job cannot outrun the kills: it waits whenever this test stops reading its output."""
    choose, lines, seen = random.Random(0), [], set()
    with start(demo_store, tmp_path, 30) as job:
        for _ in range(20):
            lines += [job.stdout.readline() for _ in range(choose.randint(25, 40))]
            seen |= set(family(job.pid))
            kind = choose.choice([("ray::ShardActor",), ("ray::decode_batch", "ray::IDLE")])
            choose.choice(wait_until(lambda kind=kind: titled(job.pid, kind), "something to kill")).kill()
        lines += job.stdout.readlines()
    assert job.returncode == 0
    assert [(t.id, t.words) for t in map(from_json, lines)] == expected(demo_transcripts, 30)
    wait_until(lambda: not alive(seen), "Ray's processes to end")


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
def test_a_stopped_driver_leaves_no_process_and_the_job_goes_on(demo_store, demo_transcripts, tmp_path, stop):
    output = tmp_path / "out.jsonl"
    with start(demo_store, tmp_path, 6, "--output", output) as job:
        wait_until(
            lambda: len(list(tmp_path.glob("out.jsonl.unfinished/*.json"))) > 1, "the first transcripts"
        )
        processes, addresses = family(job.pid), set()
        for process in processes:
            with suppress(psutil.Error):
                addresses |= {
                    end.ip for one in process.net_connections() for end in (one.laddr, one.raddr) if end
                }
        os.kill(job.pid, stop)
    assert addresses and all(ipaddress.ip_address(ip.removeprefix("::ffff:")).is_loopback for ip in addresses)
    assert job.returncode == (130 if stop == signal.SIGINT else -stop)
    wait_until(lambda: not alive(processes), "Ray's processes to end")
    again = spawn(
        "transcribe", tmp_path / "many.tsv", "--store", demo_store, "--output", output, "--address", "none"
    )
    assert "Going on" in again.stderr
    assert [(t.id, t.words) for t in map(from_json, output.read_text().splitlines())] == expected(
        demo_transcripts, 6
    )


@pytest.mark.parametrize("blow", ["os.abort()", "rest[0].engine.shards.shards.map(lambda _: os.abort())"])
def test_an_input_that_kills_every_worker_or_actor_is_named_and_skipped(demo_store, demo_transcripts, blow):
    """A program that has imported Ray itself, and runs two jobs."""
    program = f"""
        import os, ray, soundalike
        from soundalike.jobs import batch as batching

        def deadly(batch, *rest):
            from soundalike.jobs.batch import decode_batch
            if any(piece.segment.utterance.id == {demo_transcripts[3].id!r} for piece in batch):
                {blow}
            return decode_batch(batch, *rest)

        soundalike.transcribe({demo_transcripts[0].audio!r}, store={str(demo_store)!r}, address="local")
        batching.decode_batch = deadly
        for transcript in soundalike.transcribe({str(TEST)!r}, store={str(demo_store)!r}, address="local"):
            print(transcript.error or transcript.text)
    """
    result = subprocess.run(
        [sys.executable, "-c", textwrap.dedent(program)], capture_output=True, text=True, timeout=600
    )
    lines = [transcript.text for transcript in demo_transcripts]
    assert result.stdout.splitlines() == [*lines[:3], "it killed its worker on every try", *lines[4:]], (
        result.stderr
    )
