"""The finished steps as the docs' tables. Each goes between ``<!-- NAME -->`` and ``<!-- end -->``."""

import json
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import ablation
import isolated
from ablation import ACCENT
from harness import ROOT, Bench, Results
from peers import UNLIKE

import soundalike
from soundalike.scoring.bootstrap import paired
from soundalike.scoring.edits import align_words
from soundalike.scoring.evaluation import Evaluation
from soundalike.text.normalisation import normalise

PAGES = ("README.md", "docs/benchmarks.md", "docs/findings.md")
Load = Callable[..., Results]
Row = tuple[str, str, str | None]  # its label, its result's name, and that of the row that it is set against


def write(bench: Bench, commit: str) -> None:
    def load(step: str, pattern: str = "(.*)") -> Results:
        """Those whose names match, named again by the pattern's groups."""
        saved = json.loads(bench.saved(step).read_text())
        found = ((re.match(pattern, name), one) for name, one in saved.items())
        return {" ".join(filter(None, m.groups())): Evaluation.from_dict(one) for m, one in found if m}

    processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    blocks = {
        "run": f"Measured at commit {commit}, on {processor[1] if processor else 'an unknown processor'}."
    }
    blocks |= dict(
        (*_product(load), *_speeds(load), *_templates(bench, load), *_digits(load), *_isolated(load))
    )
    for page in map(ROOT.joinpath, PAGES):
        marked = re.compile(r"<!-- (\S+) -->\n.*?<!-- end -->", re.DOTALL)
        page.write_text(
            marked.sub(lambda m: f"<!-- {m[1]} -->\n\n{blocks[m[1]]}\n\n<!-- end -->", page.read_text())
        )
    _plot(bench, _curve(load))


def cell(result: Evaluation, against: Evaluation | None = None) -> str:
    if against is None:
        return f"{result.wer:.1%}"
    change = paired(result.utterances, against.utterances)
    bold = "**" * (change.low > 0 or change.high < 0)
    return f"{bold}{result.wer:.1%}{bold} ({100 * change.low:+.1f} to {100 * change.high:+.1f})"


def table(head: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [f"| {' | '.join(map(str, row))} |" for row in (head, *rows)]
    return "\n".join([lines[0], "|---" * len(head) + "|", *lines[1:]])


def compared(
    first: str, columns: Mapping[str, Results], rows: Sequence[Row], **further: Sequence[str]
) -> str:
    """Rows are numbered, so that each can name the one that it is set against."""
    numbers = {name: n for n, (_, name, _) in enumerate(rows, 1)}
    lines = (
        [
            numbers[name],
            label,
            numbers.get(base, "None"),
            *(cell(own[name], own.get(base)) for own in columns.values()),
            *rest,
        ]
        for (label, name, base), *rest in zip(rows, *further.values(), strict=True)
    )
    return table(["Row", first, "Against", *columns, *further], lines)


def _curve(load: Load) -> Results:
    return {"None": load("accent")["whisper"], **load("curve"), "All": load("accent")["best"]}


def _product(load: Load) -> Iterator[tuple[str, str]]:
    sets = {"`an4-dev`": load("an4"), f"`{ACCENT}`": load("accent"), "`libri-dev/8`": load("libri")}
    rows: list[Row] = [
        ("Whisper alone", "whisper", None),
        ("With the store's text", "text", "whisper"),
        ("And its mixtures", "whisper+hmm", "whisper"),
        ("And its neighbours", "whisper+knn+hmm", "whisper+hmm"),
        ("Sparse codes instead", "whisper+sparse", "whisper+hmm"),
        ("Neighbours and templates", "whisper+knn+hmm+template", "whisper+knn+hmm"),
        ("`best`, the default", "best", "whisper"),
    ]
    yield "parts", compared("Recogniser", sets, rows)
    pairs = [("hmm", None), ("knn+hmm", "hmm"), ("sparse", "hmm"), ("hmm+template", "hmm")]
    rows = [(f"`{name}`", name, base) for name, base in (*pairs, ("knn+hmm+template", "knn+hmm"))]
    yield "own-words", compared("Method", sets | {"`mboshi-dev`": load("mboshi")}, rows)
    curve = _curve(load)
    none, *sizes = curve.values()
    yield (
        "curve",
        table(["Utterances", *curve], [["Errors", cell(none), *(cell(one, none) for one in sizes)]]),
    )

    pairs = [("hmm", None), ("hmm+template", "hmm"), ("knn+hmm", "hmm"), ("knn+hmm+tdnn", "knn+hmm")]
    rows = [(f"`{name}`", name, base) for name, base in (*pairs, ("best", "knn+hmm+tdnn"))]
    rows += [(f"`best`, `beam={beam}`", f"beam {beam}", "best") for beam in ablation.BEAMS[::-1]]
    yield "mfcc", compared("Method", {"`an4-dev`": load("mfcc_an4"), "`libri-dev`": load("mfcc_libri")}, rows)

    an4, accent, libri = sets.values()
    peers, unlike = load("faster_whisper"), "The accented speech, which is unlike it"
    lines = [
        ("Mandarin speakers of English", "90 minutes of other speakers", accent["whisper"], accent["best"]),
        ("Spelled names and numbers (AN4)", "35 minutes of other speakers", an4["whisper"], an4["best"]),
        (
            "Read books (LibriSpeech)",
            "20 minutes of other readers, and other books' text",
            libri["whisper"],
            libri["best"],
        ),
        ("Dictation", unlike, peers["dictation alone"], peers["dictation store"]),
        ("Common Voice", "Likewise", peers[f"{UNLIKE} alone"], peers[f"{UNLIKE} store"]),
    ]
    headline = (
        [speech, held, cell(alone), cell(both, alone).partition(" ")[0]]
        for speech, held, alone, both in lines
    )
    yield "headline", table(["Speech", "In the store", "Whisper alone", "With the store"], headline)


def _speeds(load: Load) -> Iterator[tuple[str, str]]:
    def figures(one: Evaluation, peer: Evaluation) -> list[str]:
        speed = one.audio_seconds / one.cpu_seconds / (peer.audio_seconds / peer.cpu_seconds)
        memory = f"{one.details['memory_gb']:.2f}; {one.details['private_gb']:.2f}"
        return [cell(one, None if one is peer else peer), f"{speed:.1f}", memory]

    head, own = ["Errors", "Speed", "GB: resident; private"], load("pocketsphinx")
    names = {"peer": "PocketSphinx", "best": "`best`", "narrow": "`tdnn`, `beam=9`"}
    rows = [[label, *figures(own[name], own["peer"])] for name, label in names.items()]
    whole = load("profile")["best"]
    shares = [f"{seconds / whole.cpu_seconds:.0%}" for seconds in whole.details.values()]
    yield "profile", table(list(whole.details), [shares])
    yield "pocketsphinx", table(["Recogniser", *head], rows)
    own, names = (
        load("faster_whisper"),
        {"peer": "faster-whisper", "alone": "No store", "store": "Accented store"},
    )
    rows = [
        [
            f"`{test}`",
            label,
            *figures(one := own[f"{test} {name}"], own[f"{test} peer"]),
            f"{one.details['written_wer']:.1%}",
        ]
        for test in (UNLIKE, "dictation")
        for name, label in names.items()
    ]
    yield "faster-whisper", table(["Test", "Recogniser", *head, "Errors as written"], rows)


def _templates(bench: Bench, load: Load) -> Iterator[tuple[str, str]]:
    own, paper = load("templates_2007", "an4 (.*) front_end"), "the paper's"
    changes = ("phone templates", "no gender cost", "no concatenation costs", "no DTW score")
    additions = ("no sharpening", "no whole words", "no lengths", "no mean of five")
    rows: list[Row] = [
        ("`hmm`", "HMM only", None),
        ("DTW alone, on its lattice", "DTW alone", "HMM only"),
        ("The paper's system", paper, "HMM only"),
        *((f"with {name}", name, paper) for name in changes),
        ("with no DTW score, and five times the candidates", "no DTW score, 100 candidates", "no DTW score"),
        ("With the later additions", "all, tuned", paper),
        *((f"with {name}", name, "all, tuned") for name in additions),
        ("`hmm+template`, as `build` tunes it", "all", "HMM only"),
        ("`best`", "best", "all"),
    ]
    runs = [
        f"{own[name].details['same_gender_run']:.1f}" if own[name].details else "None" for _, name, _ in rows
    ]
    yield "templates-2007", compared("System", {"Errors": own}, rows, Run=runs)
    own = load("templates_language", r"(\w+) .*method=(.*)")
    models = {"flat": "AN4's own, with no word order", "text": "Of the store's text"}
    lines = (
        [label, *_pair(own[f"{name} hmm"], own[f"{name} hmm+template"])] for name, label in models.items()
    )
    yield "templates-language", table(["Language model", "`hmm`", "`hmm+template`"], lines)
    yield "coverage", _coverage(bench, load("mfcc_libri"))


def _coverage(bench: Bench, results: Results) -> str:
    recorded = Counter(word for one in bench.utterances("libri-train") for word in normalise(one.text or ""))
    rows = []
    for label, low, high in ("None", 0, 0), ("1 to 9", 1, 9), ("10 to 99", 10, 99), ("100 or more", 100, 1e9):
        wrong = [
            [
                said != heard
                for row in results[name].utterances
                for said, heard in align_words(row.reference, row.hypothesis)
                if said and low <= recorded[said] <= high
            ]
            for name in ("hmm", "hmm+template")
        ]
        rows.append([label, f"{len(wrong[0]):,}", *map(sum, wrong)])
    return table(["Recordings of the word", "Words", "Wrong by `hmm`", "By `hmm+template`"], rows)


def _pair(base: Evaluation, other: Evaluation) -> tuple[str, str]:
    return cell(base), cell(other, base)


def _digits(load: Load) -> Iterator[tuple[str, str]]:
    own = load("sparse_2009", r"(\w+) (\w+) .*window=(\d+) collection=(\d+) .*solver=(\w+)")
    own |= {name.replace(" ", " raw "): one for name, one in load("unprojected").items()}
    lines = {f"states {n} 16000": ("Projected", "States", n, "16,000") for n in (1, 10, 35)}
    lines["states 10 1000"] = ("Projected", "States", 10, "1,000")
    lines |= {f"words {n} 16000": ("Projected", "Words", n, "16,000") for n in (10, 35)}
    lines |= {f"framewise {n} 16000": ("Projected", "Words, frame by frame", n, "16,000") for n in (10, 35)}
    lines["raw"] = ("Raw", "States", 10, "16,000")
    tasks = {"numbers": "Numbers", "strings": "Spliced"}
    head = [text for task in tasks.values() for text in (f"{task}: neighbours", "Sparse")]
    rows = (
        [
            *line,
            *(
                text
                for task in tasks
                for text in _pair(own[f"{task} {name} nearest"], own[f"{task} {name} signed"])
            ),
        ]
        for name, line in lines.items()
    )
    yield "sparse-2009", table(["Frames", "Labels", "Window", "Exemplars", *head], rows)

    columns = {
        "Untuned, as in the paper": load("hybrid_1998", "telephone ([a-z ]+) front_end"),
        "Each cell tuned": load("hybrid_1998", "telephone ([a-z ]+), tuned"),
    }
    changes = ("no limits", "percentile limits", "garbage between words", "all data", "all together")
    rows = [("Baseline", "baseline", None), *((name.capitalize(), name, "baseline") for name in changes)]
    yield "hybrid-1998", compared("Change", columns, rows)

    own = load("posteriors_2014", r".*kl_atoms=(\d+)")
    head = ["Plain posteriors", "Sparse, 200 centres", "Sparse, 800 centres"]
    yield "kl-hmm", table(head, [[cell(own["0"]), cell(own["200"], own["0"]), cell(own["800"], own["0"])]])


def _isolated(load: Load) -> Iterator[tuple[str, str]]:
    columns = {
        "Digits, with no flags": load("clustered"),
        "Digits, over the line": load("borrowed", "digits (.*)"),
        "Phrases, over the line": load("borrowed", "phrases (.*)"),
    }
    rows: list[Row] = [
        ("DTW", "dtw", None),
        ("Sparse posteriors, no context", "context 0", "dtw"),
        ("5 frames of context", "context 5", "context 0"),
        ("15 frames", "context 15", "context 5"),
        ("Both fused", "context 5+15", "context 15"),
        ("The same, by the Euclidean solver", "euclidean", "context 5+15"),
        ("DTW and sparse posteriors, the default", "sum", "dtw"),
    ]
    yield "isolated", compared("Method", columns, rows)
    default, *others = (load("commands")[name] for name in isolated.FRONT_ENDS)
    row = [cell(default), *(cell(one, default) for one in others)]
    yield "commands", table([f"`{name}`" for name in isolated.FRONT_ENDS], [row])


def _plot(bench: Bench, curve: Results) -> None:
    import matplotlib.pyplot as plt

    stores = (*(f"accent-{size}" for size in ablation.SIZES), "accent")
    minutes = [soundalike.info(store=bench.work / name).seconds / 60 for name in stores]
    figure, axes = plt.subplots(figsize=(6.4, 3.4), layout="constrained")
    alone, *rates = (100 * one.wer for one in curve.values())
    axes.axhline(alone, color="grey", linestyle=":", label="Whisper alone")
    axes.semilogx(minutes, rates, "o-", label="With the store")
    axes.set(xlabel="Minutes of accented speech in the store, by other speakers", ylabel="Word errors, %")
    axes.set_ylim(bottom=0)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, loc="lower left")
    figure.savefig(ROOT / "docs" / "gains.png", dpi=110)
