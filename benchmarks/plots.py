"""Writes a benchmark's plot into the docs."""

from typing import TYPE_CHECKING

from benchmarks.report import DOCS

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def save_plot(figure: "Figure", name: str) -> None:
    """Write docs/images/`name`. The same figure gives the same bytes, and its text stays text."""
    from matplotlib import rc_context

    with rc_context({"svg.fonttype": "none", "svg.hashsalt": name}):
        figure.savefig(DOCS / "images" / name, metadata={"Date": None})
