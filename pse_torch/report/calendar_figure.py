"""The user's calendar as it was read, over the daily visits."""

import numpy as np
from matplotlib.axes import Axes

from pse_torch.report.canvas import BLUE, GREY, ORANGE, date_axis
from pse_torch.timing.calendar_account import CalendarDays

MOST_LANES = 8


def calendar_read(axes: Axes, days: CalendarDays) -> None:
    """Each column has a lane above the visits: bars for its events, or a line for its level."""
    visits, columns = days.visits, days.columns.iloc[:, :MOST_LANES]
    if (visits > 0).mean() < 0.15:  # a week's or a month's visits are all on its first day
        visits = visits[visits > 0]
    top = max(float(visits.max()), 1.0)
    lane = top * min(0.25, 1.2 / len(columns.columns))
    axes.plot(visits.index, visits, color=GREY, lw=0.7)
    axes.set_yticks([tick for tick in axes.get_yticks() if 0 <= tick <= top])
    for place, (name, values) in enumerate(columns.iloc[:, ::-1].items()):
        floor = 1.05 * top + place * lane
        if name in days.levels:
            heights = (values - values.min()) / (values.max() - values.min() or 1)
            axes.step(values.index, floor + lane * heights / 2, where="post", color=BLUE, lw=1)
        else:
            sizes = values[values.fillna(0) != 0].abs()
            axes.vlines(sizes.index, floor, floor + lane * sizes / sizes.max() / 2, ORANGE, lw=1)
        axes.text(values.index[0], floor + 0.58 * lane, str(name)[:40], fontsize=7)
    axes.axvline(days.visits.index[-1], color=GREY, ls="--", lw=0.8)
    axes.set(ylabel="visits", ylim=(0, 1.05 * top + lane * len(columns.columns)))
    axes.set_xlim(*np.asarray(columns.index)[[0, -1]])
    date_axis(axes)
