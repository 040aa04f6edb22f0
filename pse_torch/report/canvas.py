"""One look for every figure."""

import io
import warnings
from collections.abc import Callable
from typing import Any

from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox, BboxTransformFrom

BLUE, ORANGE, GREY = "#1f6f9f", "#d9730d", "#7a7a7a"
SIZE = 4.8, 3.3
PAD = 0.05  # inches
STYLE: dict[Any, Any] = {
    "font.size": 10,
    "text.parse_math": False,
    "axes.titley": 1.0,  # to place it by itself, matplotlib lays out the ticks once more
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "legend.fontsize": 9,
}


class FigureWarning(UserWarning):
    """A figure was left out."""


def png(draw: Callable[[Axes], None], size: tuple[float, float] = SIZE) -> bytes:
    """Draw on fresh axes. No pyplot, so a notebook's own figures and backend are left alone.

    A figure that fails gives a `FigureWarning` and no bytes, so that it costs no result.
    """
    try:
        return drawn(draw, size)._repr_png_()
    except Exception as error:
        name = getattr(getattr(draw, "func", draw), "__name__", "").strip("_")
        message = f"The figure {name!r} could not be made, and is left out: {error!r}."
        warnings.warn(message, FigureWarning, stacklevel=2)
        return b""


class Picture(Figure):
    """A figure that a notebook shows without pyplot."""

    def _repr_png_(self) -> bytes:
        with _styled():
            self.savefig(buffer := io.BytesIO(), format="png")
        return buffer.getvalue()


def drawn(draw: Callable[[Axes], None], size: tuple[float, float] = SIZE) -> Picture:
    with _styled():
        figure = Picture(figsize=size, dpi=130)
        figure.subplots_adjust(left=0.15, right=0.96, bottom=0.15, top=0.88)
        draw(figure.add_subplot())
        _make_room(figure)
    return figure


def _make_room(figure: Figure) -> None:
    """Grow the figure around labels that overhang it. Unlike a layout engine, it measures once."""
    inked = figure.get_tightbbox(FigureCanvasAgg(figure).get_renderer()).padded(PAD)
    whole = Bbox.union([inked, figure.bbox_inches])
    for axes in figure.axes:
        inches = axes.bbox.transformed(figure.dpi_scale_trans.inverted())
        axes.set_position(inches.transformed(BboxTransformFrom(whole)).frozen())
    figure.set_size_inches(whole.width, whole.height)


def _styled() -> Any:
    return style.context(["default", STYLE])  # whatever the user's matplotlibrc says


def date_axis(axes: Axes) -> None:
    """Few dates along the bottom, each written briefly."""
    axes.xaxis.set_major_locator(locator := AutoDateLocator(minticks=2, maxticks=7))
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
