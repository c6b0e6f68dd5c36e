"""The tables of the README and of docs/benchmarks.md, each with its caption."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from statistics import fmean

import driver
import learning
import outages
import peers
import pretrained
import server
from corpus import MINUTES
from costs import LARGE_HOURS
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


def table(head: Sequence[str], rows: Iterable[Sequence[object]], caption: str = "") -> str:
    lines = [f"| {' | '.join(map(str, row))} |" for row in (head, *rows)]
    return "\n".join([caption, "", lines[0], "|---" * len(head) + "|", *lines[1:]]).lstrip()


def alone(load: Load) -> Blocks:
    ours, theirs = load("alone"), load("reference")
    rows = [[f"`{name}`", cell(theirs[name]), cell(ours[name], theirs[name])] for name in pretrained.SETS]
    rows.append(["Mean", *(f"{fmean(own[name].wer for name in theirs):.1%}" for own in (theirs, ours))])
    caption = "The peer is the same Parakeet in float32, with greedy search."
    yield "alone", table(["Test", "`transformers`", "soundalike"], rows, caption)


def joined(load: Load) -> Blocks:
    short, long = load("alone"), load("joined")
    row = (f"{100 * (one.wer - short[name].wer):+.1f}" for name, one in long.items())
    caption = "Joining the same clips into files of five minutes changes the errors by so many points:"
    yield "joined", table([f"`{name}`" for name in long], [list(row)], caption)


def languages(load: Load) -> Blocks:
    own = load("mixed")
    rows = ([f"`{name}`", cell(own[f"{name} told"]), cell(own[f"{name} mixed"])] for name in pretrained.MIXED)
    head = ["Test", "Alone, with `--language`", "Shuffled into one job"]
    yield "languages", table(head, rows, "In the mixed job, no clip names its speaker or its language.")
    small = load("small_whisper")["swahili-dev"]
    models = {"`whisper-large-v3-turbo`": own["swahili-dev told"], "`whisper-small`": small}
    rows = ([name, cell(one), f"{one.cer:.1%}"] for name, one in models.items())
    head = ["Model", "Word errors", "Character errors"]
    yield "whispers", table(head, rows, "The default Whisper is the first of these two, on `swahili-dev`:")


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
            "This is `jargon-dev` with a list of its rare words and 1,000 others:",
        ),
    )


def surest(load: Load) -> Blocks:
    rows = (
        [f"`{name}`", f"{one.details['whole']:.1%}", f"{one.details['half']:.1%}"]
        for name, one in load("surest").items()
    )
    caption = "Utterances are ranked here by the mean confidence of their words."
    yield "surest", table(["Test", "All utterances", "The surer half"], rows, caption)


def gains(load: Load) -> Blocks:
    none, own = load("alone"), load("gains")
    pairs = {name: (none[f"{name}-dev"], own[name]) for name in learning.CORPORA}
    rows = (
        [f"`{name}-train`", cell(old), cell(new, old), f"{1 - new.wer / old.wer:.0%}"]
        for name, (old, new) in pairs.items()
    )
    caption = "Each store is built from ten utterances, and the rest are added with no `refit`."
    yield "gains", table(["Store", "No store", "With it", "Fewer errors"], rows, caption)
    yield (
        "misheard",
        (
            "The words that the model gets wrong in `jargon-train` are said {said:.0f} times in `jargon-dev`. The store takes their errors "
            "from {before:.0f} to {after:.0f}, and holds {mb:.0f} MB an hour."
        ).format(**own["misheard"].details),
    )
    theirs = load("reference")
    rows = (
        [_SPEECH[name], *(cell(one) for one in (theirs[f"{name}-dev"], *pair))]
        for name, pair in pairs.items()
    )
    head = ["Speech", "Parakeet in `transformers`", "soundalike", "With a store of 1 to 2 hours"]
    yield "headline", table(head, rows)


def narrow(load: Load) -> Blocks:
    own, old = load("narrow"), load("alone")["an4-dev"]
    yield (
        "narrow",
        table(
            ["No store", "With `an4-train`", "Likewise, `--front-end parakeet`"],
            [[cell(old), *(cell(one, old) for one in own.values())]],
            "`an4-dev` has about a hundred different words, so `build` tries both engines.",
        ),
    )


def other_languages(load: Load) -> Blocks:
    own, old = load("other_languages"), load("mixed")["swahili-dev told"]
    rows = [
        ["`swahili-dev`", cell(old), cell(own["swahili"], old)],
        ["`mboshi-dev`", "", cell(own["mboshi"])],
    ]
    caption = "Parakeet knows neither of these languages, so their stores are built on Whisper."
    yield "other-languages", table(["Test", "No store", "With its training set"], rows, caption)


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
    caption = (
        "In the next table, the first four rows are set against no store, and the others against the default."
    )
    yield "parts", table(["", *(f"`{name}-dev`" for name in learning.CORPORA)], rows, caption)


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
        table(
            ["Store", "Utterances", "Its own test", *(f"`{name}`" for name in learning.UNLIKE)],
            rows,
            "A small or unlike store changes the errors by so many points:",
        ),
    )


def speeds(load: Load) -> Blocks:
    start = load("start")["start"].details
    yield (
        "start",
        "The whole command takes {seconds:.1f} s for one file of {audio:.0f} s, on two cores.".format(
            **start
        ),
    )
    own = load("speed")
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
    caption = (
        "Each recogniser is a whole process on one core, with start-up. Two run at a time, on a machine that does nothing else.\n"
        "*Speed* is audio per CPU second, as a multiple of faster-whisper's in int8. `transformers` runs in its quicker precision.\n"
        "Memory that is not private is mapped files, which workers share. `/4` means every fourth clip."
    )
    yield "speed", table(["Test", "Recogniser", "Errors", "Speed", "GB: resident; private"], rows, caption)


def sentences(load: Load) -> Blocks:
    """Each step here gives one set of figures, under its own name."""
    forms = {
        "latency": "With a small store, a request costs {extra_ms:.0f} ms more than a call of `Recogniser`, in the median. A correction of "
        "ten seconds takes {correction:.1f} s in the median, and {slowest:.1f} s at most.",
        "load": f"{server.CLIENTS} clients sent requests for {server.SECONDS // 60} minutes, with two corrections a minute. Of "
        "{requests:.0f} requests, {failures:.0f} failed. The server ran at {share:.0%} of the batch command's speed, in "
        "{early_gb:.2f} GB in the second quarter of that time and {late_gb:.2f} GB in the last.",
        "kills": f"The server was killed {server.KILLS} times among corrections. Of the "
        "{answered:.0f} that it had answered, {lost:.0f} were lost, and `check` named {damaged:.0f} damaged files.",
        "frames": "`czech-dev` with its store costs {cost:.2f} core-hours an hour, and its kept frames take {mb:.0f} MB an hour. "
        "Transcribing it again from them takes {share:.0%} of the CPU time, and {differing:.0f} rows differ.",
        "workers": "On an hour of speech, two workers are {gain:.2f} times as fast as one, with Ray's start-up.",
        "outages": f"A run into a mock of S3 had its workers, nodes and driver killed {len(outages.KILLS)} times. It was an `mfcc` "
        "store on {hours:.0f} hours of synthetic speech. Of its {rows:.0f} rows, {lost:.0f} were lost or changed and {extra:.0f} were "
        "doubled, and {twice:.1%} of the work was done twice.",
        "costs": "`build` takes {building:.2f} times the CPU time of transcribing the same 20 minutes. The `jargon` store adds {small:.0%} "
        f"to the time of its test. Grown to {LARGE_HOURS} hours with synthetic frames, it adds {{large:.0%}}.",
        "names": "One `add` of one sentence was tried for each of {names:.0f} misheard names. Of their {said:.0f} sayings in "
        "`jargon-dev`, {before:.0f} were right before it and {after:.0f} after it.",
    }
    for step, form in forms.items():
        with suppress(FileNotFoundError):
            yield step, form.format(**load(step)[step].details)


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
    caption = (
        "The next table has the peak private memory of one process that is both driver and worker. Stand-ins replace the reading of\n"
        "audio and the recognition, and give ten words for each input."
    )
    yield "driver", table(["Command", *(f"MB with {size:,} inputs" for size in driver.SIZES)], rows, caption)
