"""Campaigns that were never sent, on real logs: do ranges hold, and is the promised lift found?

    python scripts/benchmark_campaigns.py FOLDER [--only LOG ...] [--draws 6]

Each log is cut as for the forecast's benchmark. The campaign starts on the day after a cut.
"""

import argparse
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from forecast_cuts import Cut, cuts
from scipy import stats

from pse_torch.campaign.activity import Activity, Known
from pse_torch.campaign.assign import balanced_arms
from pse_torch.campaign.estimate import LEVEL, Means, capped
from pse_torch.campaign.power import Rehearsal
from pse_torch.data.sources import load_log

DAYS, PLANTED = 90, 0.15
LARGEST_PROMISE = 1.0  # nobody would run a test that needs more


def audiences(known: Known) -> dict[str, np.ndarray]:
    """Everyone, and the fifth whose visits have lately fallen furthest below their longer pace."""
    everyone = np.flatnonzero(known.has_come)
    _, lately, longer = known.predictors["visits"][everyone, :3].T
    return {
        "everyone": everyone,
        "fallen": everyone[np.argsort(lately - longer)[: len(everyone) // 5]],
    }


def planted(
    figure: str, now: dict[str, np.ndarray], lift: float, random: np.random.Generator
) -> np.ndarray:
    """Each user's outcome if treated. Its expected total is the true one times 1 + ``lift``."""
    if figure == "returned":
        chance = lift * now[figure].sum() / max((now[figure] == 0).sum(), 1)
        return np.maximum(now[figure], random.random(len(now[figure])) < chance)
    repeated = random.binomial(now["visits"].astype(int), lift)  # each visit may bring another
    return now[figure] * (1 + repeated / now["visits"].clip(1))


def plain_range(outcome: np.ndarray, arms: np.ndarray) -> tuple[float, float]:
    """Welch's, for the difference of means."""
    test = stats.ttest_ind(outcome[arms == 1], outcome[arms == 0], equal_var=False)
    return test.confidence_interval(LEVEL)


def campaigns(cut: Cut, draws: int, random: np.random.Generator) -> Iterator[dict[str, Any]]:
    activity = Activity.of(load_log(pd.concat([cut.past, cut.later]), {}, compact=True))
    start, days = (cut.last_day - activity.dates[0]).days + 1, min(DAYS, cut.horizon)
    known, outcomes = activity.known(start, days), activity.outcomes(start, days)
    rehearsal = Rehearsal.of(activity, start, days)
    for audience, users in audiences(known).items():
        now = {figure: x[users] for figure, x in outcomes.items()}
        if now["returned"].sum() < 20:
            continue
        order = np.argsort(known.forecast("spend" if "spend" in now else "visits")[users])
        for control in (0.5, 0.2):
            promises = rehearsal.smallest_lifts(users, control)
            for draw in range(draws):
                # Every other campaign is drawn as another tool would, with no balancing.
                shuffled = random.permutation(order) if draw % 2 else order
                arms = balanced_arms(shuffled, control, random)
                about = {"log": cut.name, "audience": audience, "control": control}
                about["balanced"] = not draw % 2
                for figure, promise in promises.items():
                    predictors = known.predictors[figure][users]
                    scores = scored(figure, now, arms, predictors, promise, random)
                    yield about | {"figure": figure} | scores


def scored(
    figure: str,
    now: dict[str, np.ndarray],
    arms: np.ndarray,
    predictors: np.ndarray,
    promise: float,
    random: np.random.Generator,
) -> dict[str, float]:
    def is_possible(lift: float) -> bool:
        return figure != "returned" or now[figure].mean() * (1 + lift) <= 1

    def sent(lift: float) -> np.ndarray:
        return np.where(arms, planted(figure, now, lift, random), now[figure])

    means = Means.of(now[figure], arms, predictors)
    _, low, high = np.divide(means.extra(1), arms.sum())
    plain_low, plain_high = plain_range(now[figure], arms)
    scores = {"holds_0": low <= 0 <= high, "plain_holds_0": plain_low <= 0 <= plain_high}
    if plain_high > plain_low:
        scores["width"] = (high - low) / (plain_high - plain_low)
        scores["width_over_capped"] = (high - low) / np.ptp(plain_range(capped(now[figure]), arms))
    if is_possible(PLANTED):
        lift = Means.of(sent(PLANTED), arms, predictors).lift(1)
        scores["holds_planted"] = lift.low <= PLANTED <= lift.high
    if promise <= LARGEST_PROMISE and is_possible(promise):
        outcome = sent(promise)
        scores["promise_found"] = Means.of(outcome, arms, predictors).extra(1).low > 0
        scores["plain_finds_it"] = plain_range(outcome, arms)[0] > 0
    return {name: float(value) for name, value in scores.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("--only", nargs="*", default=())
    parser.add_argument("--draws", type=int, default=6, help="for each cut, audience and control")
    asked, random = parser.parse_args(), np.random.default_rng(0)
    rows = (
        x for cut in cuts(asked.folder, asked.only) for x in campaigns(cut, asked.draws, random)
    )
    table = pd.DataFrame(rows)
    scores = table.select_dtypes("float").columns.drop("control")
    print(f"{(table['figure'] == 'visits').sum():,} campaigns on {table['log'].nunique()} logs")
    print(table[scores].mean().round(3).to_string(), end="\n\n")
    for by in (["audience", "figure"], ["control", "balanced"], ["log"]):
        print(table.groupby(by)[scores].mean().round(3).to_string(), end="\n\n")


if __name__ == "__main__":
    main()
