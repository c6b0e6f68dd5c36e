"""soundalike beside other recognisers, on the same audio, each as a whole process on one core.

It needs the ``peers`` extra, and ``pip install --no-deps pyctcdecode``, which pins an old NumPy that it does not need.
PEERS names those to run, joined by commas; by default all. A peer's run is kept in WORK/peers and used again.
"""

import json
import math
import os
from collections import defaultdict
from pathlib import Path

from harness import IN_PROCESS, Bench, Run, main, python, soundalike
from peer import PEERS

from soundalike.audio.read import probe_audio
from soundalike.language.model import LanguageModel
from soundalike.language.text import normalise
from soundalike.recognition.model import Model
from soundalike.scoring.edits import ErrorCounts, count_errors
from soundalike.storage.store import read_store


def _write_arpa(language: LanguageModel, path: Path) -> None:
    """A state's history is that of the first arc that reaches it."""
    first, word, cost, target, _, backoff_cost = (column.tolist() for column in language.automaton)
    histories, orders = {language.start: "<s> ", 0: ""}, defaultdict(list)
    orders[0] += [f"-99\t<s>\t{-backoff_cost[language.start] / math.log(10):.4f}", "-7\t<unk>"]
    for state in range(len(first) - 1):
        for arc in range(first[state], first[state + 1]):
            gram = histories[state] + language.words[word[arc]]
            line = f"{min(-cost[arc] / math.log(10), 0):.4f}\t{gram}"
            if target[arc] not in histories:
                histories[target[arc]] = gram + " "
                line += f"\t{-backoff_cost[target[arc]] / math.log(10):.4f}"
            elif not state:
                line += "\t0"  # pyctcdecode takes a word with no back-off weight for an unknown one
            orders[gram.count(" ")].append(line)
    with path.open("w") as file:
        print(
            "\\data\\", *(f"ngram {n + 1}={len(lines)}" for n, lines in orders.items()), sep="\n", file=file
        )
        for n, lines in orders.items():
            print(f"\n\\{n + 1}-grams:", *lines, sep="\n", file=file)
        print("\n\\end\\", file=file)


def peer_run(bench: Bench, corpus: str, name: str) -> Run:
    """``corpus`` names the test set, and the store whose language model a ``+lm`` peer gets."""
    kept, arpa = bench.work / "peers" / f"{corpus}-{name}.json", bench.work / f"{corpus}.arpa"
    if not kept.exists():
        if name.endswith("+lm"):
            _write_arpa(Model(read_store(str(_store(bench, corpus, "wav2vec2")))).language(None), arpa)
        files = [utterance.audio for utterance in bench.utterances(f"{corpus}-dev")]
        run = python(Path(__file__).with_name("peer.py"), name, arpa, *files)
        kept.parent.mkdir(exist_ok=True)
        kept.write_text(json.dumps(run._asdict()))
    return Run(**json.loads(kept.read_text()))


def _store(bench: Bench, corpus: str, front_end: str) -> Path:
    return bench.enrolled() if corpus == "enrol" else bench.store(corpus, front_end)


def _compare(bench: Bench, corpus: str, *front_ends: str) -> None:
    utterances = bench.utterances(f"{corpus}-dev")
    seconds = sum(probe_audio(utterance).duration for utterance in utterances)

    def show(name: str, run: Run, texts: list[str]) -> None:
        pairs = zip(utterances, texts, strict=True)
        counts = sum((count_errors(normalise(u.text or ""), normalise(t)) for u, t in pairs), ErrorCounts())
        print(
            f"{corpus}-dev, {name}: {counts.wer:.2%}, {run.cpu_seconds:.0f} CPU s, "
            f"{seconds / run.cpu_seconds:.1f} s of audio per CPU second, {run.memory_gb:.1f} GB"
        )

    for front_end in front_ends:
        options = ("--store", _store(bench, corpus, front_end), "--format", "jsonl", "--workers", 1)
        run = soundalike("transcribe", bench.table(f"{corpus}-dev"), *options, *IN_PROCESS, cold=True)
        show(f"soundalike, {front_end}", run, [json.loads(line)["text"] for line in run.output.splitlines()])
    for name in filter(None, os.environ.get("PEERS", ",".join(PEERS)).split(",")):
        run = peer_run(bench, corpus, name)
        show(name, run, run.output.splitlines())


def an4(bench: Bench) -> None:
    _compare(bench, "an4", "wav2vec2", "whisper", "mfcc")


def accent(bench: Bench) -> None:
    _compare(bench, "accent", "wav2vec2", "whisper")


def libri(bench: Bench) -> None:
    _compare(bench, "libri", "wav2vec2", "mfcc")


def enrol(bench: Bench) -> None:
    _compare(bench, "enrol", "wav2vec2")


def start_up(bench: Bench) -> None:
    """One short file from a new process, with an empty feature cache: the median of five."""
    audio = bench.utterances("an4-dev")[0].audio
    for front_end in ("wav2vec2", "mfcc"):
        store = bench.store("an4", front_end)
        times = sorted(soundalike("transcribe", audio, "--store", store, cold=True).seconds for _ in range(5))
        print(f"one file, {front_end}: {times[2]:.1f} s")


if __name__ == "__main__":
    main(an4, accent, libri, enrol, start_up)
