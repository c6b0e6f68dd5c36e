"""The tables of the README and of docs/benchmarks.md."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from statistics import fmean

import driver
import learning
import outages
import peers
import pretrained
import server
from corpus import MINUTES
from harness import Results

from soundalike.scoring.bootstrap import paired
from soundalike.scoring.evaluation import Evaluation

# A step's results, by their names or by the groups of a pattern that those match.
Load = Callable[..., Results]
Blocks = Iterator[tuple[str, str]]
_SPEECH = {
    "jargon": "Acted dialogue with invented names",
    "czech": "Colloquial Czech",
    "accent": "Mandarin speakers of English",
}


def cell(result: Evaluation, against: Evaluation | None = None) -> str:
    if against is None:
        return f"{result.wer:.1%}"
    change = paired(result.utterances, against.utterances)
    bold = "**" * (change.low > 0 or change.high < 0)
    return f"{bold}{result.wer:.1%}{bold} ({100 * change.low:+.1f} to {100 * change.high:+.1f})"


def table(head: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [f"| {' | '.join(map(str, row))} |" for row in (head, *rows)]
    return "\n".join([lines[0], "|---" * len(head) + "|", *lines[1:]])


def alone(load: Load) -> Blocks:
    ours, theirs, long = load("alone"), load("reference"), load("joined")
    rows = [
        [f"`{name}`", cell(theirs[name]), cell(ours[name], theirs[name]), cell(long.get(name, ours[name]))]
        for name in pretrained.SETS
    ]
    means = [
        f"{fmean((ours | own)[name].wer for name in pretrained.SETS):.1%}" for own in (theirs, ours, long)
    ]
    yield (
        "alone",
        table(["Test", "`transformers`", "soundalike", "Joined into long files"], [*rows, ["Mean", *means]]),
    )


def languages(load: Load) -> Blocks:
    own, small = load("mixed"), load("small_whisper")["swahili-dev"]
    rows = ([f"`{name}`", cell(own[f"{name} told"]), cell(own[f"{name} mixed"])] for name in pretrained.MIXED)
    yield "languages", table(["Test", "Alone, with `--language`", "Shuffled into one job"], rows)
    models = {"`whisper-large-v3-turbo`": own["swahili-dev told"], "`whisper-small`": small}
    rows = (
        [name, cell(one), f"{one.cer:.1%}", f"{one.cpu_seconds / small.cpu_seconds:.1f}"]
        for name, one in models.items()
    )
    yield "whispers", table(["Model", "Word errors", "Character errors", "Relative CPU time"], rows)


def word_list(load: Load) -> Blocks:
    def row(label: str, one: Evaluation) -> list[str]:
        wrong, said = one.details["wrong"], one.details["said"]
        return [
            label,
            f"{wrong:.0f} of {said:.0f}",
            f"{(one.total.errors - wrong) / (one.total.words - said):.1%}",
        ]

    own = load("word_list")
    yield (
        "word-list",
        table(
            ["", "Errors on the rare words", "On the rest"],
            [row("No list", own["plain"]), row("`--words`", own["listed"])],
        ),
    )


def surest(load: Load) -> Blocks:
    rows = (
        [f"`{name}`", f"{one.details['whole']:.1%}", f"{one.details['half']:.1%}"]
        for name, one in load("surest").items()
    )
    yield "surest", table(["Test", "All utterances", "The surer half"], rows)


def gains(load: Load) -> Blocks:
    none, own, theirs = load("alone"), load("gains"), load("reference")
    pairs = {name: (none[f"{name}-dev"], own[name]) for name in learning.CORPORA}
    rows = (
        [f"`{name}-train`", cell(old), cell(new, old), f"{1 - new.wer / old.wer:.0%}"]
        for name, (old, new) in pairs.items()
    )
    yield "gains", table(["Store", "No store", "With it", "Fewer errors"], rows)
    rows = (
        [_SPEECH[name], cell(theirs[f"{name}-dev"]), cell(old), cell(new, old).partition(" ")[0]]
        for name, (old, new) in pairs.items()
    )
    yield (
        "headline",
        table(["Speech", "Parakeet in `transformers`", "soundalike", "With a store of 1 to 2 hours"], rows),
    )
    yield (
        "misheard",
        (
            "The words that the model gets wrong in `jargon-train` are said {said:.0f} times in `jargon-dev`. The store takes their errors "
            "from {before:.0f} to {after:.0f}, and holds {mb:.0f} MB an hour."
        ).format(**own["misheard"].details),
    )


def names(load: Load) -> Blocks:
    yield (
        "names",
        (
            "One `add` of one sentence was tried for each of {names:.0f} misheard names. Of their {said:.0f} sayings in `jargon-dev`, "
            "{before:.0f} were right before it and {after:.0f} after it."
        ).format(**load("names")["names"].details),
    )


def narrow(load: Load) -> Blocks:
    own, old = load("narrow"), load("alone")["an4-dev"]
    yield (
        "narrow",
        table(
            ["No store", "With `an4-train`", "Likewise, `--front-end parakeet`"],
            [[cell(old), *(cell(one, old) for one in own.values())]],
        ),
    )


def parts(load: Load) -> Blocks:
    none, own, labels = load("alone"), load("parts"), list(learning.PARTS)
    rows = (
        [
            label,
            *(
                cell(own[f"{name} {label}"], none[f"{name}-dev"] if n < 4 else own[f"{name} {labels[3]}"])
                for name in learning.CORPORA
            ),
        ]
        for n, label in enumerate(labels)
    )
    yield "parts", table(["", *(f"`{name}-dev`" for name in learning.CORPORA)], rows)


def sizes(load: Load) -> Blocks:
    none, own = load("alone"), load("sizes")
    rows = (
        [
            f"`{name}-train`",
            size,
            *(
                f"{100 * (own[f'{name} {size} {test}'].wer - none[test].wer):+.1f}"
                for test in (f"{name}-dev", *learning.UNLIKE)
            ),
        ]
        for name in learning.CORPORA
        for size in (*learning.SIZES, "all")
    )
    yield (
        "sizes",
        table(["Store", "Utterances", "Its own test", *(f"`{name}`" for name in learning.UNLIKE)], rows),
    )


def speeds(load: Load) -> Blocks:
    own, start = load("speed"), load("start")["start"].details
    names = {
        "faster-whisper": "faster-whisper `small`",
        "transformers": "Parakeet in `transformers`",
        "alone": "soundalike",
        "store": "with the `jargon` store",
    }
    rows = (
        [
            f"`{test}`",
            label,
            cell(one := own[f"{test} {name}"]),
            f"{own[f'{test} faster-whisper'].cpu_seconds / one.cpu_seconds:.1f}",
            "{memory_gb:.2f}; {private_gb:.2f}".format(**one.details),
        ]
        for test in peers.TESTS
        for name, label in names.items()
    )
    yield (
        "speed",
        table(["Test", "Recogniser", "Errors", "Speed", "GB: resident; private"], rows)
        + (
            "\n\nThe whole command takes {seconds:.1f} s for one file of {audio:.0f} s, on two cores.".format(
                **start
            )
        ),
    )


def serving(load: Load) -> Blocks:
    rows = {
        f"{server.CLIENTS} clients for {server.SECONDS // 60} minutes, with two corrections a minute": (
            "{failures:.0f} of {requests:.0f} requests failed. It ran at {share:.0%} of the batch command's speed, "
            "in {early_gb:.2f} GB in the second quarter and {late_gb:.2f} GB in the last"
        ).format(**load("load")["load"].details),
        "A request, beyond `Recogniser`": f"{1000 * (times := load('latency')['latency'].details)['extra']:.0f} ms in the median",
        "A correction of ten seconds": "{correction:.1f} s in the median, and {slowest:.1f} s at most".format(
            **times
        ),
        f"{server.KILLS} kills among corrections": "{lost:.0f} of the {answered:.0f} that it had answered were lost, and `check` named {damaged:.0f} files".format(
            **load("kills")["kills"].details
        ),
    }
    yield "server", table(["What", "Result"], rows.items())


def corpus(load: Load) -> Blocks:
    yield (
        "frames",
        (
            "`czech-dev` with its store costs {cost:.2f} core-hours an hour, and its kept frames take {mb:.0f} MB an hour. Transcribing "
            "it again from them takes {share:.0%} of the CPU time, and {differing:.0f} rows differ."
        ).format(**load("frames")["frames"].details),
    )
    yield (
        "workers",
        "On an hour of speech, two workers are {gain:.2f} times as fast as one, with Ray's start-up.".format(
            **load("workers")["workers"].details
        ),
    )
    yield (
        "outages",
        (
            f"A run over {{hours:.0f}} hours of synthetic speech into a mock of S3 had its workers, nodes and driver killed {len(outages.KILLS)} times. Of its "
            "{rows:.0f} rows, {lost:.0f} were lost or changed and {extra:.0f} were doubled, and {twice:.1%} of the work was done twice."
        ).format(**load("outages")["outages"].details),
    )


def selection(load: Load) -> Blocks:
    own, old = load("selection"), load("alone")["jargon-dev"]
    rows = [["None", cell(old)], [f"{MINUTES} minutes that `review` chose", cell(own.pop("chosen"), old)]]
    rows.append(
        [
            f"{2 * MINUTES} minutes at random, drawn {len(own)} times",
            "; ".join(cell(one, old) for one in own.values()),
        ]
    )
    yield "selection", table(["Store from `jargon-train`", "`jargon-dev`"], rows)


def memory(load: Load) -> Blocks:
    rows = (
        [f"`{name}`", *(f"{mb:.0f}" for mb in one.details.values())] for name, one in load("driver").items()
    )
    yield "driver", table(["Command", *(f"MB with {size:,} inputs" for size in driver.SIZES)], rows)
