"""What all figures share: colours, axes, and the spelling of names and numbers."""

import math
import re
import textwrap
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Red and blue stay apart under every common kind of colour blindness.
DIVERGING, SEQUENTIAL = "RdBu_r", "Purples"
BLUE, RED, GREY, INK = "#2166ac", "#b2182b", "#9aa1a9", "#1c2530"
_LETTER = 0.075  # inches


def axes(ax: "Axes | None", width: float = 6.0, height: float = 3.8) -> "Axes":
    """The axes that were given, or those of a new pyplot figure."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(figsize=(width, height), layout="constrained").add_subplot()
    return ax


def room(ax: "Axes") -> tuple[float, float]:
    """The width and height in inches that the axes may fill."""
    box, figure = ax.get_position(original=True), ax.figure
    return box.width * figure.bbox.width / figure.dpi, box.height * figure.bbox.height / figure.dpi


def finish(ax: "Axes", *, x: str = "", y: str = "") -> "Axes":
    """Label a chart, and take its frame away."""
    across, up = (max(20, int(inches / _LETTER)) for inches in room(ax))
    ax.set(xlabel=literal(x, across), ylabel=literal(y, up), axisbelow=True)
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(GREY)
    ax.tick_params(color=GREY, labelsize="small")
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False, fontsize="small", borderaxespad=0)
    return ax


def literal(name: object, width: int = 46, lines: int = 3) -> str:
    """Text that Matplotlib shows as it is, wrapped and cut short. It would set what lies between two $ as TeX."""
    printable = re.sub(r"[\x00-\x1f\ud800-\udfff\ufffe\uffff]", " ", str(name))
    return textwrap.fill(printable, width, max_lines=lines, placeholder="…").replace("$", r"\$")


def number(value: float, precision: float | None = None) -> str:
    """A value to the second digit of `precision`, which is by default a tenth of the value itself."""
    if not math.isfinite(value):
        return "" if math.isnan(value) else "∞" if value > 0 else "−∞"
    if not precision or not math.isfinite(precision):
        precision = abs(value) / 10 or 10
    places = 1 - math.floor(math.log10(precision))
    if value and (places > 7 or abs(value) >= 1e10):
        digits = min(8, max(1, math.floor(math.log10(abs(value))) + places))
        return f"{value:.{digits}e}".replace("-", "−")
    return f"{round(value, places):z,.{max(places, 0)}f}".replace("-", "−")


def two_digits(sd: float) -> float:
    """Beyond two digits a standard deviation is Monte Carlo noise, which classes would turn into a pattern."""
    return float(f"{sd:.2g}")
