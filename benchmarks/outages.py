"""A run into a bucket whose workers, nodes and driver are killed. As a script, it is that driver, and counts its work.

The cluster and the S3 server are the tests', on loopback. The speech is the demo's, which is synthetic, many times over.
"""

import os
import random
import shutil
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any
from unittest.mock import patch

import psutil
import pyarrow.parquet as pq
import s3fs
from harness import HERE, ROOT, Bench, Results, figures, stored

import soundalike
from soundalike.jobs.cli.main import main
from soundalike.jobs.demo import SPEECH
from soundalike.jobs.parts import run, writing

KILLS = ("worker", "node", "worker", "driver") * 5
_HOURS = 5


def outages(bench: Bench) -> Results:
    sys.path.append(str(ROOT / "tests"))
    import nodes

    store = stored(bench, "demo", SPEECH / "train.tsv", front_end="mfcc")
    calm = soundalike.transcribe(SPEECH / "test.tsv", store=store, **HERE)
    shutil.rmtree(folder := bench.work / "outages", ignore_errors=True)
    (audio := folder / "audio").mkdir(parents=True)
    expected = {}
    for n in range(round(3600 * _HOURS / sum(one.duration for one in calm))):
        for one in calm:
            (audio / (name := f"{n}-{one.id}.opus")).symlink_to(one.audio)
            expected[name] = one.text
    (counted := folder / "counted").touch()
    draws = random.Random(0)
    with (
        nodes.s3_server(folder) as variables,
        patch.dict(os.environ, variables),
        nodes.cluster_in(folder) as cluster,
    ):
        (s3 := s3fs.S3FileSystem(use_listings_cache=False)).mkdir("bucket")
        command = [
            sys.executable,
            __file__,
            counted,
            "transcribe",
            audio,
            "--store",
            store,
            "--format",
            "parquet",
        ]
        command += ["--output", "s3://bucket/out", "--address", cluster.address]
        job = subprocess.Popen(command, env=cluster.environment)
        for n, victim in enumerate(KILLS, 1):
            due = 0.9 * n / len(KILLS) * len(expected)
            nodes.wait_until(lambda due=due: counted.stat().st_size > due, "more work", 600)
            time.sleep(draws.random())
            if job.poll() is not None:
                raise SystemExit(f"the job ended before kill {n}")
            if victim == "worker":
                busy = nodes.wait_until(
                    lambda: [one for pid in cluster.raylets for one in nodes.titled(pid, "ray::counting")],
                    "a worker",
                )
                with suppress(psutil.NoSuchProcess):
                    draws.choice(busy).kill()
            elif victim == "node":
                nodes.kill_family(cluster.raylets[-2])
                cluster.add_node()
            else:
                job.kill()
                job = subprocess.Popen(command, env=cluster.environment)
        if job.wait():
            raise SystemExit(f"the job ended with status {job.returncode}")
        rows = pq.read_table("bucket/out", columns=["id", "text"], filesystem=s3).to_pylist()
    right = {row["id"] for row in rows if expected.get(row["id"]) == row["text"]}
    return {
        "outages": figures(
            hours=_HOURS,
            rows=len(expected),
            lost=len(expected) - len(right),
            extra=len(rows) - len(right),
            twice=counted.stat().st_size / len(expected) - 1,
        )
    }


if __name__ == "__main__":
    tally = Path(sys.argv.pop(1))

    def counting(inputs: Any, recogniser: Any, layout: Any) -> Any:
        """A byte for each segment whose recognition has begun."""
        recognise = recogniser.recognise

        def noted(segments: Any, languages: Any) -> Any:
            with tally.open("a") as file:
                file.write("." * len(segments))
            return recognise(segments, languages)

        with patch.object(recogniser, "recognise", noted):
            return writing.write_part(inputs, recogniser, layout)

    with patch.object(run, "write_part", counting):
        sys.exit(main())
