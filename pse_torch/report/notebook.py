"""A `Model` as an analyst meets it in Python: its sentences, one figure, and its page."""

import html
from functools import partial
from pathlib import Path

from matplotlib.figure import Figure

from pse_torch.analysis.results import NO_USERS, Analysis
from pse_torch.errors import InputError
from pse_torch.files import atomic
from pse_torch.report import figures, headlines, words
from pse_torch.report.canvas import drawn
from pse_torch.report.page import render
from pse_torch.report.table_figures import ranges
from pse_torch.report.tiles import tiles
from pse_torch.signatures import did_you_mean

# Each kind's figure, and the option that it needs.
KINDS = {
    "periods": ("share_over_time", "period"),
    "changes": ("share_changes", "period"),
    "categories": ("categories", "category_column"),
    "forecast": ("weeks_ahead", "a sampler"),
    "budget": ("budget", "a sampler"),
    "cohorts": ("cohorts", "a sampler"),
    "backtest": ("backtest", "a sampler, and a log long enough for back-tests"),
    "review": ("review", "a sampler, and then score a later log"),
    "competitors": ("competitors", "competitors"),
    "lists": ("lists", "a log that has users to keep, win back or grow"),
    "holdout": ("forecast_over_time", "holdout"),
}


class Sentences(str):
    """Text that a notebook shows as it is."""

    __repr__ = str.__str__


def summary(model: Analysis) -> str:
    if model.users is None:
        return Sentences("\n".join([f"{NO_USERS}.", *(f"Warning: {x}" for x in model.caveats)]))
    lines = [*words.reading(model.metrics["data"], []), *words.summary(model.metrics)]
    return Sentences("\n".join(filter(None, [*lines, words.changed(model.metrics)])))


def plot(model: Analysis, kind: str) -> Figure:
    found = figures.drawings(model)
    for name in ("groups", "categories"):
        if (table := getattr(model, name)) is not None:
            found[name] = partial(ranges, table=table)
    name, needs = KINDS.get(kind, (kind, None))
    if name in found:
        return drawn(found[name])
    if needs:
        raise InputError(f"This model has no {kind} to plot. Fit it with {needs}.")
    kinds = [*dict.fromkeys([*KINDS, *found])]
    raise InputError(
        f"{kind!r} is no figure.{did_you_mean(str(kind), kinds)} Choose from: {', '.join(kinds)}."
    )


def write_report(model: Analysis, path: Path) -> Path:
    page = render(model, figures.all_figures(model))
    with atomic(path) as scratch:
        scratch.write_text(page, "utf-8", "backslashreplace")
    return path


def as_html(model: Analysis) -> str:
    if model.users is None or model.groups is None:
        return f"<p>{html.escape(repr(model))}</p>"
    said = {
        tile.label: ". ".join(filter(None, [tile.value, tile.note, tile.beside_text])) + "."
        for tile in tiles(model)
    } | headlines.in_short(model)
    items = "".join(f"<li><b>{html.escape(k)}:</b> {html.escape(x)}</li>" for k, x in said.items())
    table = model.groups[["by", "group", "users", "pse", "pse_low", "pse_high"]]
    return (
        f"<ul>{items}</ul>{table.to_html(index=False, max_rows=20, float_format='{:.0%}'.format)}"
    )
