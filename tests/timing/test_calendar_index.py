"""The index of the days ahead, against the pace that a business was simulated with."""

import numpy as np
import pandas as pd
import pytest
from pandas.tseries.offsets import BDay, MonthEnd

from pse_torch.data.daily import covered_days
from pse_torch.data.sources import load_log
from pse_torch.options import FitOptions
from pse_torch.timing.calendar import Calendar
from pse_torch.timing.calendar_fit import fit_calendar, refit_calendar, updated
from pse_torch.timing.calendar_notices import calendar_notices
from pse_torch.timing.daily_regression import _Walk

DAYS = pd.date_range("2021-01-04", "2024-12-31")
YEARS = np.arange(len(DAYS)) / 365
MONTHS = pd.date_range("2021-01-01", "2025-01-01", freq="MS")
SUMMER = DAYS.month.isin(range(5, 10))
NO_MORE_WEEKENDS = (DAYS < "2021-10-11") | (DAYS.day_of_week < 5)


def between(first, last):
    return (first <= DAYS) & (last >= DAYS)


def log_until(end, pace):
    """About 20 visits a day at a pace of 1."""
    random = np.random.default_rng(0)
    chance = random.gamma(3, 0.02, (350, 1)) * pace * (end >= DAYS)
    user, day = np.nonzero(random.random(chance.shape) < chance)
    return load_log(pd.DataFrame({"user_id": user.astype(str), "date": DAYS[day]}), {"end": end})


def learned(end, pace, **options):
    return fit_calendar(log_until(end, pace), FitOptions(**options)).calendar


def misplaced(calendar, end, pace, horizon=365):
    """The part of the coming visits that the index puts on the wrong day."""
    ahead = np.flatnonzero(end < DAYS)[:horizon]
    index, truth = calendar.index(DAYS[ahead]), np.asarray(pace, float)[ahead]
    return np.abs(index / index.sum() - truth / truth.sum()).sum() / 2


def codes(calendar, end):
    notices = calendar_notices(calendar, DAYS[end < DAYS][:365], DAYS[end >= DAYS])
    return {notice.code for notice in notices}


@pytest.mark.parametrize(
    "bills",
    [
        DAYS[DAYS.day == 15],
        DAYS[DAYS.day.isin([1, 15])],
        MONTHS + MonthEnd(0),
        [BDay().rollforward(month.replace(day=15)) for month in MONTHS],
        [BDay().rollback(month) for month in MONTHS],
        MONTHS[::3],
    ],
    ids=["15th", "1st and 15th", "last day", "moved to Monday", "moved to Friday", "quarterly"],
)
def test_days_of_the_month_are_learned_and_those_between_are_not_closed(bills):
    pace = 10 * DAYS.isin(bills)
    calendar = learned("2022-10-20", pace)
    assert misplaced(calendar, "2022-10-20", pace) < 0.03
    assert not calendar.closed


@pytest.mark.parametrize("end", ["2022-09-30", "2022-12-15"])
@pytest.mark.parametrize("strays", [0, 0.002])
def test_a_closed_season_comes_again(end, strays):
    calendar = learned(end, SUMMER + strays)
    assert misplaced(calendar, end, SUMMER) < 0.04
    assert "closed_season" in codes(calendar, end)


def test_a_closed_month_comes_again_once_it_has_been_seen_twice():
    pace = DAYS.month != 8
    assert not learned("2022-07-01", pace).closed_yearly
    assert learned("2023-07-01", pace).closed_yearly == [f"08-{day:02}" for day in range(1, 32)]


@pytest.mark.parametrize(
    "pace",
    [
        np.where(between("2021-05-01", "2021-07-10"), 0.3, 1),
        np.where(between("2021-11-05", "2021-12-31"), 0.3, 1),
        ~between("2021-05-01", "2021-07-10"),
        1 + 3 * np.exp(-8 * YEARS),
        2**YEARS / 2,
        np.where(YEARS > 1.2, 0.6, 1),
    ],
    ids=["lockdown", "lockdown at Christmas", "shut once", "launch", "growth", "lasting fall"],
)
def test_what_happened_once_is_no_season(pace):
    index = learned("2022-07-01", pace).index(DAYS[DAYS > "2022-07-01"], weekdays=False)
    assert index == pytest.approx(1)


def test_a_lockdown_stays_out_of_a_real_season():
    christmas = 1 + (DAYS.month == 12)
    calendar = learned(
        "2023-02-01", christmas * np.where(between("2021-05-01", "2021-07-10"), 0.3, 1)
    )
    index = pd.Series(calendar.index(DAYS), DAYS)
    assert index["2023-12"].mean() / index["2023-03"].mean() == pytest.approx(2, rel=0.15)
    assert index["2023-06"].mean() / index["2023-03"].mean() == pytest.approx(1, rel=0.15)


@pytest.mark.parametrize("pace", [NO_MORE_WEEKENDS, (DAYS > "2021-10-11") | (DAYS.day_of_week < 6)])
def test_the_latest_opening_days_hold(pace):
    assert misplaced(learned("2022-01-03", pace), "2022-01-03", pace) < 0.03


def test_a_later_log_keeps_or_lifts_a_closed_weekday_and_an_earlier_cut_never_knew_it():
    calendar = learned("2022-01-03", NO_MORE_WEEKENDS)
    assert "closed_weekdays" in codes(calendar, "2022-01-03")
    for pace, closed in (
        (NO_MORE_WEEKENDS, [5, 6]),
        (NO_MORE_WEEKENDS | (DAYS > "2022-02-01"), []),
    ):
        later, _ = updated(calendar, log_until("2022-04-01", pace), FitOptions())
        assert later.closed_weekdays == closed
    earlier = refit_calendar(calendar, log_until("2021-10-01", NO_MORE_WEEKENDS))
    assert earlier == learned("2021-10-01", np.ones(len(DAYS)))


def test_a_far_plan_is_held_noticed_and_doubted():
    price = np.where(DAYS > "2022-01-03", 24.9, 19.9 + 0.05 * (np.arange(len(DAYS)) // 14 % 5 > 0))
    calendar = learned("2022-01-03", 1, calendar=pd.DataFrame({"date": DAYS, "price": price}))
    ahead = DAYS[DAYS > "2022-01-03"][:90]
    assert calendar.index(ahead).mean() == pytest.approx(1, abs=0.06)
    assert "plan_beyond_log" in codes(calendar, "2022-01-03")
    errors = calendar.log_errors(ahead, 4000, np.random.default_rng(0))
    assert errors.mean(0).std() == pytest.approx(0.2, abs=0.02)


def test_a_calendar_of_format_3_still_leaves_a_yearly_closure_to_its_season():
    dataset = log_until("2023-07-01", (DAYS.month != 8) & ~between("2023-03-01", "2023-03-20"))
    calendar, _ = updated(Calendar(finds_closed=True), dataset, FitOptions())
    days = covered_days(dataset)
    assert (
        days[~calendar.is_open(days)].tolist() == DAYS[between("2023-03-01", "2023-03-20")].tolist()
    )


def test_the_banded_level_matches_a_dense_inverse():
    weight, precision = np.random.default_rng(0).gamma(2, size=(2, 9))
    steps = np.eye(9) - np.eye(9, k=-1)
    covariance = np.linalg.inv(np.diag(weight) + steps.T * precision @ steps)
    walk = _Walk(weight, precision)
    assert walk.solve(np.eye(9)) == pytest.approx(covariance)
    assert walk.variances == pytest.approx(np.diag(covariance))
    assert walk.step_variances == pytest.approx(np.diag(steps @ covariance @ steps.T))
    assert walk.log_determinant == pytest.approx(-np.linalg.slogdet(covariance)[1])


def test_one_year_shows_christmas_trade_and_takes_no_growth_for_it():
    end = "2022-01-09"
    christmas = np.where(DAYS.month.isin([11, 12]), 2, 1)
    assert misplaced(learned(end, christmas), end, christmas) < 0.06  # with no season, 0.12
    for pace in (0.5 * 3**YEARS, 0.1 + YEARS, np.where(DAYS > "2021-10-15", 2, 1)):
        assert not learned(end, pace).season
