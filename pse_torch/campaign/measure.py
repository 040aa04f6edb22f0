"""What a campaign did, from the later log and its arms."""

import datetime as dt
import re
import warnings
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from pse_torch.campaign.activity import Activity, Known
from pse_torch.campaign.estimate import Means, cap_of, capped
from pse_torch.campaign.result import Campaign
from pse_torch.campaign.users import arm_names, by_list, read_users
from pse_torch.data.sources import Dataset, load_log
from pse_torch.errors import InputError
from pse_torch.notices import Notice
from pse_torch.options.checks import count, plain
from pse_torch.reading.layout import counted
from pse_torch.reading.options import Source

FALSE_ALARMS = 0.01  # of campaigns with random arms, those said to have differed beforehand
FEW_COMERS = 10
SHORTEST = 14  # days; in less, an offer may only have brought visits forward
COLUMNS = [name + end for name in ("lift", "extra") for end in ("", "_low", "_high")]


def measure_campaign(
    log: Source,
    arms: Source,
    start: str | dt.date,
    days: int | None = None,
    *,
    control_arm: str | None = None,
    **options: Any,
) -> Campaign:
    """Each arm's lift over the control, in visits, spend and users who returned.

    ``arms`` has a user column and ``arm``, drawn at random by `draw_campaign` or another tool.
    Everyone in it counts, whether or not they came. ``start`` is the first day of sending, and
    ``days`` runs to the log's end by default. Give the log from well before the start, which
    narrows the ranges. ``control_arm`` names the control, if it has no usual name. ``options``
    are those of `read_log`. The result has ``.lift``, ``summary()``, ``plot()`` and ``report()``.

        result = pse_torch.measure_campaign("orders.csv", "arms.csv", "2024-03-01", days=60)
    """
    dataset = load_log(log, plain(options), compact=True)
    result = measure_from(dataset, arms, start, days, control_arm)
    for message in result.warnings:
        warnings.warn(message, stacklevel=2)
    return result


def measure_from(
    dataset: Dataset, arms: Source, start: str | dt.date, days: int | None, control_arm: str | None
) -> Campaign:
    """`measure_campaign`, on a log that has been read."""
    activity = Activity.of(dataset)
    listed = read_users(arms, activity.ids, dataset.record, has_arms=True)
    names, users = arm_names(listed.labels["arm"], control_arm), listed.positions
    codes = pd.Index(names).get_indexer(listed.labels["arm"])
    first, length, notices = _window(activity, dataset.record.visit, _date(start), days)
    known, outcomes = activity.known(first, length), activity.outcomes(first, length)
    totals = pd.DataFrame({figure: x[users] for figure, x in outcomes.items()}).assign(users=1)
    totals = totals.groupby(codes).sum()[["users", *outcomes]]
    totals.insert(0, "arm", names)

    if not known.has_come[users].any():
        finding = "The log has none of these users before the start, so the arms are unchecked."
        advice = "If they did come earlier, a log that goes further back gives narrower ranges."
        notices.append(Notice.for_director("nothing_before_campaign", finding, advice))
    notices += _differences(known, users, codes, names)
    if days is None and length < (least := max(SHORTEST, activity.usual_gap(users, first))):
        finding = (
            f"The log ends too soon: after {counted(length, 'day')}, an offer may only have "
            f"brought visits forward. Measure again after {least:,.0f} days or more."
        )
        notices.append(Notice.for_director("campaign_unfinished", finding))
    if (fewest := totals.loc[totals["returned"].idxmin()])["returned"] < FEW_COMERS:
        came = counted(int(fewest["returned"]), "user")
        finding = f"In the arm {fewest['arm']!r}, {came} came, so the ranges are rough."
        notices.append(Notice.for_director("few_returned", finding))

    tables = {
        name: lift_table(known, outcomes, users[at], codes[at], names)
        for name, at in by_list(listed).items()
    }
    of_lists = pd.concat(tables, names=["list"]).reset_index(0) if tables else None
    held = {figure: x[users] for figure, x in outcomes.items()}
    return Campaign(
        lift=lift_table(known, outcomes, users, codes, names),
        lift_by_list=None if of_lists is None else of_lists.reset_index(drop=True),
        arms=totals.astype({"visits": int, "returned": int}),
        start=activity.dates[first],
        days=length,
        caps={k: (int(n), cap_of(x)) for k, x in held.items() if (n := (capped(x) != x).sum())},
        warnings=[*dataset.record.warnings, *listed.notices, *notices],
    )


def lift_table(
    known: Known,
    outcomes: dict[str, np.ndarray],
    users: np.ndarray,
    codes: np.ndarray,
    names: list[str],
) -> pd.DataFrame:
    """A row for each figure and arm. It is empty for an arm too small to compare."""
    sizes = np.bincount(codes, minlength=len(names))
    compared = np.flatnonzero((sizes > 1) & (sizes[0] > 1)).tolist()
    kept = np.isin(codes, compared)
    users, places = users[kept], np.searchsorted(compared, codes[kept])
    rows = []
    for figure, outcome in outcomes.items():
        found = {}
        if compared and outcome[users].any():
            means = Means.of(outcome[users], places, known.predictors[figure][users])
            found = {arm: (*means.lift(at), *means.extra(at)) for at, arm in enumerate(compared)}
        nothing = [np.nan] * len(COLUMNS)
        rows += [(figure, names[arm], *found.get(arm, nothing)) for arm in range(1, len(names))]
    return pd.DataFrame(rows, columns=["figure", "arm", *COLUMNS])


def _date(start: Any) -> pd.Timestamp:
    """Year first, since 01/02/2024 is two dates."""
    if found := re.match(r"(\d{4})[-/]?(\d\d)[-/]?(\d\d)(?:$|[T ])", str(start).strip()):
        with suppress(ValueError):
            return pd.Timestamp("-".join(found.groups()))
    raise InputError(
        f"start={start!r} cannot be used. Give the first day of sending, written as 2024-01-31."
    )


def _window(
    activity: Activity, visit: str, start: pd.Timestamp, days: int | None
) -> tuple[int, int, list[Notice]]:
    """The number of its first day, and its length."""
    dates, notices = activity.dates, []
    span = f"The log runs from {dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}"
    if start > dates[-1]:
        raise InputError(
            f"{span}, so it has nothing from start={start:%Y-%m-%d} on. Export a later log."
        )
    first = (start - dates[0]).days
    asked = len(dates) - first if days is None else count("days", days)
    if first + asked <= 0:
        raise InputError(f"{span}, after the campaign. Check start={start:%Y-%m-%d}.")
    if first < 0:
        finding = f"{span}, so it lacks the campaign's first {counted(-first, 'day')}."
        notices.append(Notice.for_director("campaign_start_missing", finding))
    if first + asked > len(dates):
        finding = (
            f"The log ends too soon: on {dates[-1]:%Y-%m-%d}, after {len(dates) - first:,} of the "
            f"{asked:,} days. Only those are measured."
        )
        notices.append(Notice.for_director("campaign_unfinished", finding))
    first, stop = max(first, 0), min(first + asked, len(dates))
    # A week's or a month's visit is dated at its start, and must not pass for one before sending.
    opens = {"week": np.arange(len(dates)) % 7 == 0, "month": dates.day == 1}.get(visit)
    if opens is not None:
        edges = np.unique([0, *np.flatnonzero(opens), len(dates)])
        whole = int(edges[edges <= first][-1]), int(edges[edges >= stop][0])
        if whole != (first, stop):
            finding = f"A visit is a {visit} here, so whole {visit}s are measured."
            notices.append(Notice.for_director("campaign_in_whole_periods", finding))
        first, stop = whole
    return first, stop - first, notices


def _differences(
    known: Known, users: np.ndarray, codes: np.ndarray, names: list[str]
) -> list[Notice]:
    """Ranks are compared, so that a few large users raise no alarm."""
    before = {
        "pace of visits": known.forecast("visits"),
        "time since the last visit": known.silence,
        "time since the first visit": known.age,
    }
    if "spend" in known.predictors:
        before["spend"] = known.forecast("spend")
    chance = FALSE_ALARMS / len(before) / (len(names) - 1)
    notices = []
    for arm, name in list(enumerate(names))[1:]:
        ours, control = users[codes == arm], users[codes == 0]
        if apart := [k for k, x in before.items() if _chance(x[ours], x[control]) < chance]:
            finding = (
                f"Before the start, the arm {name!r} differed from the control by more than "
                f"chance, in {' and in '.join(apart)}. So its lift may not be the campaign's doing."
            )
            advice = "Check the start, that the arms were random, and that nobody was removed."
            notices.append(Notice.for_director("arms_differed", finding, advice))
    return notices


def _chance(ours: np.ndarray, control: np.ndarray) -> float:
    if not np.ptp(np.append(ours, control)):
        return 1.0
    return float(stats.mannwhitneyu(ours, control).pvalue)
