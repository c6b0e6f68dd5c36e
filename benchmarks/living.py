"""Adding and forgetting, and what a kill leaves behind."""

import random
import shutil
import subprocess
import sys
import time
from collections import Counter
from itertools import accumulate
from pathlib import Path

from harness import IN_PROCESS, Bench, main, soundalike

import soundalike as api
from soundalike.audio.read import probe_audio
from soundalike.corpus.read import read_corpus
from soundalike.corpus.utterance import Utterance
from soundalike.jobs.demo import SPEECH
from soundalike.scoring.bootstrap import paired
from soundalike.scoring.edits import align_words
from soundalike.storage.store import read_store
from soundalike.text.normalisation import normalise

NEW_WORDS, RECORDINGS, KILLS = 20, 3, 100


def enrol(bench: Bench) -> None:
    store, speakers = (
        bench.copy(bench.store("libri"), "enrolled"),
        {u.speaker for u in bench.utterances("enrol-add")},
    )

    def evaluated() -> api.Evaluation:
        return api.Evaluation.from_dict(bench.evaluate(store, "enrol-dev", *IN_PROCESS).result)

    before = evaluated()
    soundalike("add", bench.table("enrol-add"), "--store", store)
    after = evaluated()
    change = paired(after.utterances, before.utterances)
    print(
        f"enrol-dev: {before.wer:.2%}, then {after.wer:.2%}: {1 - after.wer / before.wer:.1%} fewer errors, "
        f"difference {change.low:+.1%} to {change.high:+.1%}"
    )
    soundalike("forget", "--store", store, *(f"--speaker={name}" for name in speakers))
    same = sum(a == b for a, b in zip(evaluated().utterances, before.utterances, strict=True))
    print(f"after forgetting, {same} of {len(before.utterances)} transcripts are the earlier ones")


def add_time(bench: Bench) -> None:
    """The whole commands, on the stores that scale.py has left. Each gets the recordings twice, so that their features are cached."""
    utterances = bench.utterances("enrol-add")
    count = next(
        n
        for n, seconds in enumerate(accumulate(probe_audio(u).duration for u in utterances), 1)
        if seconds >= 300
    )
    table = bench.written("five-minutes", utterances[:count])
    for store in sorted(path.parent for path in bench.work.glob("scale-*/manifest.json")):
        for _ in range(2):
            adding = soundalike("add", table, "--store", copy := bench.copy(store, "added"))
        new, old = (
            soundalike("forget", "--store", copy, "--speaker", one.speaker).seconds
            for one in (utterances[0], bench.utterances("libri-train")[0])
        )
        shutil.rmtree(copy)
        print(
            f"{store.name}: add five minutes {adding.seconds:.1f} s; forget an added speaker {new:.1f} s, a fitted one {old:.1f} s"
        )


def new_words(bench: Bench) -> None:
    """AN4 without its rarest words that the test set says twice or more. No lexicon or model brings them in."""
    train, test = bench.utterances("an4-train"), bench.utterances("an4-dev")
    said = {u.id: normalise(u.text or "") for u in (*train, *test)}
    known, tested = (Counter(word for u in side for word in said[u.id]) for side in (train, test))
    words: list[str] = []

    def examples(word: str, among: list[str]) -> list[Utterance]:
        """By different speakers, with one new word once."""
        alone = {u.speaker: u for u in train if [w for w in said[u.id] if w in among] == [word]}
        return list(alone.values())[:RECORDINGS]

    for word in sorted((word for word in tested if tested[word] > 1), key=lambda word: (known[word], word)):
        if len(words) < NEW_WORDS and all(
            len(examples(w, [*words, word])) == RECORDINGS for w in (*words, word)
        ):
            words.append(word)
    rest = bench.written("without", [u for u in train if not set(said[u.id]) & set(words)])
    added = bench.written("new-words", [u for word in words for u in examples(word, words)])
    shutil.rmtree(store := bench.work / "new-words", ignore_errors=True)
    before = api.build(rest, store=store, address="none").store.words
    grown = api.add(added, store=store).store.words - before
    rows = api.evaluate(bench.table("an4-dev"), store=store, address="none").utterances
    found = [a == b for row in rows for a, b in align_words(row.reference, row.hypothesis) if a in words]
    print(f"{grown} words added; {sum(found)} of their {len(found)} occurrences are recognised")
    print(*words)


def kills(bench: Bench) -> None:
    """SIGKILL at seeded times after start-up, on stores of the demo's synthetic speech."""
    spoken = read_corpus(SPEECH / "train.tsv", print)
    first, more = (
        bench.written("few", spoken[::8]),
        bench.written("more", spoken[1::16]),
    )
    store, draws, outcomes = bench.work / "killed", random.Random(0), Counter[str]()
    steps = {
        "build": (
            ["build", first, "--front-end", "mfcc", "--shards", 2],
            lambda: api.build(first, store=store, front_end="mfcc", shards=2),
        ),
        "add": (["add", more], lambda: api.add(more, store=store)),
        "forget": (["forget", "--speaker", "ada"], lambda: api.forget(store=store, speakers="ada")),
        "refit": (["refit"], lambda: api.refit(store=store)),
    }
    earlier = None
    for name, (arguments, again) in steps.items():

        def reset(earlier: Path | None = earlier) -> None:
            shutil.rmtree(store, ignore_errors=True)
            if earlier:
                bench.copy(earlier, store.name)

        reset()
        old, seconds = _content(store), _run_for([*arguments, "--store", store], 600)
        new, earlier = _content(store), bench.copy(store, f"after-{name}")
        while outcomes[name] < KILLS // len(steps):
            reset()
            if _run_for([*arguments, "--store", store], draws.uniform(0, seconds or 0)) is not None:
                continue  # it finished first
            left, outcomes[name] = _content(store), outcomes[name] + 1
            assert left in (old, new) and (left is None or not api.check(store=store))
            outcomes["left the new store" if left == new else "left the old"] += 1
            if left != new or (store / "unfinished").exists():
                again()
            assert _content(store) == new and not api.check(store=store)
            named = {file.path for file in new or ()} | {"manifest.json"}
            assert {str(path.relative_to(store)) for path in store.rglob("*") if path.is_file()} == named
    print(dict(outcomes))


def _content(store: Path) -> set | None:
    return set(read_store(str(store)).manifest.files()) if (store / "manifest.json").exists() else None


def _run_for(arguments: list[object], seconds: float) -> float | None:
    """How long the command took once its modules were imported, or None if it was killed at ``seconds``."""
    program = f"import soundalike.jobs.cli.main as cli, soundalike.jobs.{arguments[0]}; print(flush=True); exit(cli.main())"
    with subprocess.Popen(
        [sys.executable, "-c", program, *map(str, arguments), "--quiet"],
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
    ) as process:
        process.stdout.readline()
        started = time.monotonic()
        try:
            assert process.wait(seconds) == 0
        except subprocess.TimeoutExpired:
            process.kill()
            return None
        return time.monotonic() - started


if __name__ == "__main__":
    main(enrol, add_time, new_words, kills)
