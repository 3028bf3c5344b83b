"""HTML from the templates beside this file. Every value is escaped unless it is a figure of our own."""

import io
import warnings
from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

import numpy as np

from spmlm_pymc.display.style import number

if TYPE_CHECKING:
    from jinja2 import Environment

_MOST_VERTICES = 1500  # beyond which a bitmap is the smaller


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(**values)


def picture(draw: Callable[..., object], width: float, height: float) -> str:
    """The data URI of what `draw(ax=...)` draws, made apart from pyplot and from the user's style.

    It is an SVG whose text stays text, so that the browser finds a font for names in any script.
    """
    from matplotlib import style
    from matplotlib.figure import Figure

    fonts = ["DejaVu Sans"]  # the widest, so that a label measured in it fits in any other
    settings = {"svg.fonttype": "none", "svg.hashsalt": "spmlm", "font.sans-serif": fonts, "hatch.linewidth": 0.5}
    with style.context(["default", settings]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure((width, height), layout="constrained")
        ax = figure.add_subplot()
        draw(ax=ax)
        for layer in ax.collections:
            size = np.size(layer.get_offsets()) + sum(len(path) for path in layer.get_paths())
            layer.set_rasterized(size > _MOST_VERTICES)
        svg = io.StringIO()
        figure.savefig(svg, format="svg", dpi=190, metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"]))
    text = svg.getvalue().replace("'DejaVu Sans'", "system-ui, 'DejaVu Sans'")
    return "data:image/svg+xml," + quote(" ".join(text[text.index("<svg") :].split()), safe=" +/=:;,()")


@cache
def _environment() -> "Environment":
    from jinja2 import Environment, PackageLoader, StrictUndefined

    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"number": number, "whole": "{:,.0f}".format}
    return environment
