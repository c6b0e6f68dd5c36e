"""The tables of docs/findings.md."""

from collections.abc import Iterator, Mapping, Sequence

import isolated
from harness import Results
from tables import Load, cell, table

from soundalike.scoring.evaluation import Evaluation

Row = tuple[str, str, str | None]  # its label, its result's name, and that of the row that it is set against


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


def templates(load: Load) -> Iterator[tuple[str, str]]:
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


def _pair(base: Evaluation, other: Evaluation) -> tuple[str, str]:
    return cell(base), cell(other, base)


def digits(load: Load) -> Iterator[tuple[str, str]]:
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


def isolated_words(load: Load) -> Iterator[tuple[str, str]]:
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
