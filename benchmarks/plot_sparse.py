"""Plot the results of recipes/sparse-2009.toml: ``plot_sparse.py results.parquet docs/sparse.png``. Needs matplotlib."""

import sys
from itertools import product

import pyarrow.parquet
from matplotlib.figure import Figure

LABELS = {16: ("state labels", "#0072b2"), 1: ("word labels", "#d55e00")}
SOLVERS = {"signed": ("sparse", "-o"), "nearest": ("neighbours", "--s")}
# The setting along the axis, its label, the one that is held, and the title.
PANELS = [
    ("window", "Frames in a window", ("collection", 16000), "16,000 exemplars"),
    ("collection", "Exemplars", ("window", 10), "Windows of 10 frames"),
    ("collection", "Exemplars", ("window", 35), "Windows of 35 frames"),
]

if __name__ == "__main__":
    rows = [row for row in pyarrow.parquet.read_table(sys.argv[1]).to_pylist() if not row["collection_kind"]]
    figure = Figure((11, 3.4), layout="constrained")
    for axes, (along, label, (held, value), title) in zip(
        figure.subplots(1, 3, sharey=True), PANELS, strict=True
    ):
        for (states, (labels, colour)), (solver, (name, style)) in product(LABELS.items(), SOLVERS.items()):
            own = (r for r in rows if (r["word_states"], r["solver"], r[held]) == (states, solver, value))
            x, y = zip(*sorted((r[along], 100 * r["wer"]) for r in own), strict=True)
            axes.plot(x, y, style, color=colour, markersize=4, label=f"{name}, {labels}")
        axes.set(xscale="linear" if along == "window" else "log", xlabel=label, title=title, ylim=(0, 100))
        axes.set_xticks(x, [f"{one:,}" for one in x])
        axes.minorticks_off()
        axes.grid(alpha=0.3)
    figure.axes[0].set_ylabel("Word errors on an4-dev, %")
    figure.axes[2].legend(loc="lower left", frameon=False)
    figure.savefig(sys.argv[2], dpi=100)
