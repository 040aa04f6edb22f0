"""report.html: one file that opens offline, for a director first and an analyst last."""

import base64
from typing import Any

import jinja2
import pandas as pd

from pse_torch.analysis.results import Analysis
from pse_torch.forecast.review import REVIEWED
from pse_torch.report import dated_words, headlines, list_words, score_words, tables, words
from pse_torch.report.figures import is_experiment
from pse_torch.report.lead import has_evidence, lead
from pse_torch.report.numbers import digits_for
from pse_torch.report.tiles import tiles, whose
from pse_torch.shares.worth import range_widths


def template(name: str) -> jinja2.Template:
    """Every value is escaped, so ids and column names stay text."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("pse_torch.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["show"] = _show
    environment.filters["rough"] = words.rough
    return environment.get_template(name)


def render(run: Analysis, figures: dict[str, bytes]) -> str:
    """The page."""
    metrics, users, groups = run.metrics, run.comparison, run.groups
    assert groups is not None
    return template("report.html.jinja").render(
        metrics=metrics,
        words=words,
        dated_words=dated_words,
        score_words=score_words,
        digits_for=digits_for,
        headlines=headlines,
        lead=lead(metrics).name,
        has_evidence=has_evidence(metrics),
        whose=whose,
        tiles=tiles(run),
        is_forecast_in_doubt=headlines.is_forecast_in_doubt(run),
        in_short=headlines.in_short(run),
        cautions=headlines.cautions(run),
        lists=list_words.sections(run),
        review=tables.reviewed(run.review, metrics.get("review", {}).get("period", "")),
        reviewed=REVIEWED,
        budget=[] if run.budget is None else run.budget.to_dict("records"),
        has_year_before=run.budget is not None
        and run.budget.filter(["spend_year_before"]).notna().any(axis=None),
        figures={name: base64.b64encode(image).decode() for name, image in figures.items()},
        deciles=users["pse"].quantile([0.1, 0.9]).tolist(),
        width=(users["pse_high"] - users["pse_low"]).mean(),
        groupings=tables.groupings(groups),
        periods=run.periods,
        remainder=tables.remainder(run.categories),
        categories=tables.ranked_categories(run.categories),
        competitors=[] if run.competitors is None else run.competitors.to_dict("records"),
        widths=range_widths(groups),
        effects=tables.feature_effects(run),
        coefficients=run.details.timing and run.details.timing.coefficients.to_dict("index"),
        has_scores=is_experiment(run) and bool(metrics["scores"].keys() & score_words.SCORES),
    )


def _show(value: Any, pattern: str) -> str:
    return "n/a" if pd.isna(value) else format(value, pattern)
