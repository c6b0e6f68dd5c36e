"""Each page's console blocks, run as written, in a folder with the files that they name."""

import os
import re
import shutil
import socket
import subprocess
import sys
from contextlib import ExitStack
from difflib import SequenceMatcher
from pathlib import Path

import numpy as np
import pympi
import pytest
import soundfile
from speech import rows_of, write_table

from soundalike.audio.read import RATE, Span, read_audio

ROOT = Path(__file__).parents[2]
COMMAND = re.compile(r"(?m)^\$ (.*)\n((?:(?!\$ |```).*\n)*)")


def episodes(folder, named, _):
    """The tables stand for those that a user saves from the review page."""
    rows = []
    for row, name in zip(
        named, ("episode1/b", "episode2/b", "episode1/a", "episode2/a", "episode2/c"), strict=True
    ):
        (path := folder / f"{name}.opus").parent.mkdir(exist_ok=True)
        rows.append(
            {"id": name.replace("/", "-"), "audio": shutil.copy(row["audio"], path), "text": row["text"]}
        )
        shutil.copytree(path.parent, folder / "corpus" / path.parent.name, dirs_exist_ok=True)
    write_table(folder / "review.tsv", rows[:3:2])
    write_table(folder / "more.tsv", rows[3:4])
    (folder / "episode1/a.txt").write_text(rows[2]["text"])
    (folder / "names.txt").write_text("Frungy\n")


def sessions(folder, _, data):
    rows = iter(rows_of(data / "mboshi-train.tsv")[::20])
    for name, count in ("sessions/one", 20), ("sessions/two", 20), ("corrected/three", 4):
        (path := folder / f"{name}.wav").parent.mkdir(exist_ok=True)
        eaf, samples = pympi.Eaf(), np.empty(0)
        eaf.add_tier("tx")
        eaf.add_linked_file(path.name)
        for _, row in zip(range(count), rows, strict=False):
            start, samples = len(samples), np.r_[samples, read_audio(Span(row["audio"]), print)]
            eaf.add_annotation("tx", start * 1000 // RATE, len(samples) * 1000 // RATE, row["text"])
        soundfile.write(path, samples, RATE)
        eaf.to_file(path.with_suffix(".eaf"))
    (folder / "new").mkdir()
    shutil.copy(path, folder / "new")


PAGES = {"README.md": episodes, "docs/small-language.md": sessions}
PAGES |= dict.fromkeys(("docs/corrections.md", "docs/cluster.md", "docs/serve.md"), episodes)


def outputs(page, folder):
    """Each command, with what the page shows and what it prints."""
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = str(free.getsockname()[1])
    variables = {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}", "no_proxy": "127.0.0.1"}
    options = {"shell": True, "cwd": folder, "env": os.environ | variables, "text": True}
    with ExitStack() as servers:
        for command, shown in COMMAND.findall((ROOT / page).read_text()):
            if (own := command.replace("8000", port)).endswith("&"):
                server = servers.enter_context(
                    subprocess.Popen(f"exec {own[:-1]}", stderr=subprocess.PIPE, **options)
                )
                servers.callback(server.kill)
                assert any("Serving on" in line for line in server.stderr)
            else:
                result = subprocess.run(own, capture_output=True, **options)
                assert result.returncode == 0, (command, result.stderr)
                yield command, shown, result.stdout.replace(str(folder), "/data")


@pytest.mark.parametrize("page", PAGES)
def test_a_guide_works_as_written(page, named, speech_data, tmp_path):
    PAGES[page](tmp_path, named, speech_data)
    found = list(outputs(page, tmp_path))
    assert len(found) >= 3
    for command, shown, printed in found:  # processors round differently, so a word or a figure may differ
        assert SequenceMatcher(None, shown.strip(), printed.strip(), False).ratio() > 0.7, (command, printed)
        assert ("Zebranky" in shown) == ("Zebranky" in printed), (command, printed)
