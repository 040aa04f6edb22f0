"""A log's visits, day by day."""

import numpy as np
import pandas as pd

from pse_torch.data.dataset import Timeline
from pse_torch.data.pooling import Dataset
from pse_torch.reading.options import ReadOptions


def covered_days(dataset: Dataset) -> pd.DatetimeIndex:
    """From the first visit to the log's end, which is that of its last week or month if merged."""
    (first, last), record = dataset.period, dataset.record
    last += {"week": pd.Timedelta(days=6), "month": pd.offsets.MonthEnd(0)}.get(
        record.visit, pd.Timedelta(0)
    )
    return pd.date_range(first.normalize(), pd.Timestamp(record.end or last).normalize())


def daily_visits(dataset: Dataset) -> pd.Series:
    """The count on each of the `covered_days`. A week's or a month's are on its first."""
    days = covered_days(dataset)

    def count(timeline: Timeline) -> np.ndarray:
        start = (timeline.origin - days[0].to_datetime64()) / np.timedelta64(1, "D") + 1e-9
        places = ((block.time + start).astype(int) for block, _ in timeline.blocks())
        return np.sum([np.bincount(day, minlength=len(days) + 1)[: len(days)] for day in places], 0)

    return pd.Series(dataset.total(count), days)


def slots_of(days: pd.DatetimeIndex, period: float) -> np.ndarray:
    """Each day's place among the days, weeks or months that date a log's visits."""
    if period % 1 == 0:
        return np.arange(len(days)) // int(period)
    months = days.to_period("M").asi8
    return months - months[0]


def days_ahead(dataset: Dataset, horizon: int) -> pd.DatetimeIndex:
    """Those that follow the `covered_days`."""
    return pd.date_range(covered_days(dataset)[-1], periods=horizon + 1)[1:]


def horizon_days(dataset: Dataset, asked: int) -> int:
    """The days of this log's forecast. Where a visit is a week or a month, they are whole ones."""
    period = ReadOptions(visit=dataset.record.visit).period_days
    return whole_periods(covered_days(dataset)[-1], asked, period)


def whole_periods(last_day: pd.Timestamp, days: int, period: float) -> int:
    """The days in the nearest whole number of periods after ``last_day``, and at least in one."""
    periods = max(1, round(days / period))
    if period % 1 == 0:
        return periods * int(period)
    return (last_day + pd.offsets.MonthEnd(0) + pd.offsets.MonthEnd(periods) - last_day).days


def month_starts(days: pd.Index) -> np.ndarray:
    """Where each calendar month begins among these days."""
    return np.flatnonzero(np.diff(pd.DatetimeIndex(days).month, prepend=0))


def months_of(days: pd.Index) -> pd.DatetimeIndex:
    """The first of each day's month."""
    return pd.DatetimeIndex(days).to_period("M").to_timestamp().as_unit("us")
