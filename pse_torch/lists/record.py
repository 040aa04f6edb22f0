"""What became of the lists that would have been made at a log's earlier cuts."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pse_torch.forecast.backtests import Backtest, UsersThen
from pse_torch.lists.choice import Candidates, silent_big_spenders


def list_records(backtests: Sequence[Backtest], figure: str) -> dict[str, list[dict[str, Any]]]:
    """For each list, an entry for each cut at which it had a user."""
    found: dict[str, list[dict[str, Any]]] = {}
    for test in backtests:
        if test.users is not None and test.users.habits.figure == figure:
            for name, outcome in outcomes(test.users).items():
                found.setdefault(name, []).append({"cut": str(test.cut.date()), **outcome})
    return found


def outcomes(then: UsersThen) -> dict[str, dict[str, Any]]:
    """The ``baseline_`` of keep is a list by recency and past spend. The others' is everyone."""
    habits, days = then.habits, then.days
    # No cut knows what went elsewhere, so what was brought here stands in for it.
    brought = habits.users["brought"].to_numpy()
    lists = Candidates(habits, then.p_active, then.expected, days, brought).lists()
    at_pace = days * habits.users["brought_year"].to_numpy() / habits.year

    def figures(places: np.ndarray) -> dict[str, Any]:
        return {
            "users": len(places),
            "returned": int(then.came[places].sum()),
            "at_pace": float(at_pace[places].sum()),
            "actual": float(then.brought[places].sum()),
        }

    found = {}
    for name, places in lists.items():
        if not len(places):
            continue
        everyone = np.arange(len(brought))
        simple = silent_big_spenders(habits.users, len(places)) if name == "keep" else everyone
        baseline = figures(simple)
        found[name] = {"days": days, **figures(places)}
        found[name] |= {f"baseline_{key}": value for key, value in baseline.items()}
    return found
