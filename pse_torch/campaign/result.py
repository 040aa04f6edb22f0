"""A measured campaign: its tables, sentences, figure and page."""

import base64
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pse_torch.campaign import words
from pse_torch.files import atomic, together, write_texts
from pse_torch.notices import Notice
from pse_torch.reading.layout import counted
from pse_torch.report.canvas import BLUE, GREY, drawn, png
from pse_torch.report.csv_text import write_csv
from pse_torch.report.notebook import Sentences
from pse_torch.report.page import template

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

LIFT_FILE, LISTS_FILE, PAGE_FILE = "lift.csv", "lift_by_list.csv", "campaign.html"


@dataclass(frozen=True, eq=False, repr=False)
class Campaign:
    """What `measure_campaign` gives."""

    lift: pd.DataFrame
    lift_by_list: pd.DataFrame | None  # if the arms have a column `list`
    arms: pd.DataFrame  # plain totals, the control's first
    start: pd.Timestamp
    days: int
    caps: dict[str, tuple[int, float]]  # by figure: how many users were capped, and at what
    warnings: list[Notice]

    def summary(self) -> str:
        """The findings and warnings, in sentences."""
        sizes = self.arms.set_index("arm")["users"]
        lines = [f"{self._heading()} Ranges hold the truth nine times in ten."]
        for arm, rows in self.lift.groupby("arm", sort=False):
            lines.append(
                f"{arm} ({sizes[arm]:,} users), over {sizes.index[0]} ({sizes.iloc[0]:,}):"
            )
            lines += [f"  {words.finding(row)}" for row in rows.itertuples()]
        lines += [*words.caps(self.caps), *(f"Warning: {x}" for x in self.warnings)]
        return Sentences("\n".join(lines))

    def __repr__(self) -> str:
        return str(self.summary())

    def plot(self) -> "Figure":
        """Each lift with its range."""
        return drawn(self._lifts, self._size())

    def report(self, path: str | Path = PAGE_FILE) -> Path:
        """Write the page: one file that opens offline."""
        path, page = Path(path).expanduser(), self._page()
        with atomic(path) as scratch:
            scratch.write_text(page, "utf-8", "backslashreplace")
        return path

    def write(self, folder: Path, record: dict[str, str] | None = None) -> list[str]:
        """Write the tables, the page and the files of ``record``, all or none."""
        tables = {LISTS_FILE: self.lift_by_list, LIFT_FILE: self.lift}
        found = {name: table for name, table in tables.items() if table is not None}
        with together(folder, tables.keys() - found) as scratch:
            write_texts(scratch, {**(record or {}), PAGE_FILE: self._page()})
            for name, table in found.items():
                write_csv(scratch(name), table)
        return [*reversed(found), PAGE_FILE]

    def _heading(self) -> str:
        last = self.start + pd.Timedelta(days=self.days - 1)
        return f"{counted(self.days, 'day')}, from {self.start:%Y-%m-%d} to {last:%Y-%m-%d}."

    def _page(self) -> str:
        image = base64.b64encode(png(self._lifts, self._size())).decode()
        page = template("campaign.html.jinja")
        return page.render(result=self, heading=self._heading(), words=words, image=image)

    def _size(self) -> tuple[float, float]:
        return 6.4, 1.6 + 0.35 * len(self.lift)

    def _lifts(self, axes: "Axes") -> None:
        rows, places = self.lift, np.arange(len(self.lift))
        percents = 100 * rows[["lift", "lift_low", "lift_high"]]
        # A range with no top runs off the figure.
        edge = 1.2 * np.abs(percents.to_numpy()[np.isfinite(percents)]).max(initial=1)
        is_clear = (rows["lift_low"] > 0) | (rows["lift_high"] < 0)
        colours = np.where(is_clear, BLUE, GREY).tolist()
        axes.hlines(places, percents["lift_low"], percents["lift_high"].clip(upper=edge), colours)
        axes.scatter(percents["lift"], places, c=colours)
        axes.axvline(0, color=GREY, linewidth=0.8, linestyle="--")
        labels = rows["figure"]
        if len(self.arms) > 2:
            labels = labels + ": " + rows["arm"].str.slice(0, 16)
        axes.set_yticks(places, labels.tolist())
        axes.set(ylim=(len(rows) - 0.5, -0.5), xlabel="Lift over the control, %")
        if np.isinf(percents["lift_high"]).any():
            axes.set_xlim(right=edge)
        axes.figure.set_layout_engine("tight")  # type: ignore[union-attr]
