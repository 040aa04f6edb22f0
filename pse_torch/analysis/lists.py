"""The lists' stage: last_visit in users.csv, the rows of lists.csv, and each list's record."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pse_torch.analysis.ahead import Ahead
from pse_torch.analysis.shares import Shares
from pse_torch.data.pooling import Dataset
from pse_torch.forecast.at_risk import Habits
from pse_torch.lists.choice import HALF_YEAR, Candidates
from pse_torch.lists.reasons import reasons
from pse_torch.lists.record import list_records


@dataclass(frozen=True)
class Lists:
    habits: Habits  # of every user
    records: dict[str, list[dict[str, Any]]]

    @classmethod
    def of(cls, dataset: Dataset, habits: Habits, ahead: Ahead | None) -> "Lists | None":
        """None in every process but the first."""
        if (gathered := dataset.gather(habits.users)) is None:
            return None
        records = list_records(ahead.backtests if ahead else [], habits.figure)
        return cls(replace(habits, users=gathered[0]), records)

    def add_to(self, shares: Shares) -> None:
        analysis, habits = shares.analysis, self.habits
        analysis.users = users = analysis.table("users").assign(
            last_visit=habits.users["last_visit"]
        )
        candidates = self._candidates(users, analysis.metrics["horizon"])
        stakes = {
            "keep": candidates.at_risk,
            "win_back": habits.users["brought"].to_numpy(),
            "grow": candidates.elsewhere,
        }
        tables, accounts = [], {}
        for name, places in candidates.lists().items():
            rows, at_stake = users.take(places), stakes[name][places]
            columns = {
                "user_id": rows["user_id"],
                "list": pd.Series(name, rows.index, "str"),
                "rank": np.arange(len(rows)) + 1,
                "last_visit": rows["last_visit"],
                "at_stake": at_stake,
                "reason": pd.array(reasons(name, habits, rows), "str"),
            }
            tables.append(pd.DataFrame(columns))
            accounts[name] = {
                "users": len(rows),
                "figure": habits.figure,
                "at_stake": float(at_stake.sum()),
                "record": self.records.get(name, []),
            }
        analysis.lists = pd.concat(tables, ignore_index=True)
        analysis.metrics["lists"] = accounts

    def _candidates(self, users: pd.DataFrame, days: int) -> Candidates:
        habits, figure = self.habits, self.habits.figure
        elsewhere = np.asarray(users.get(f"{figure}_elsewhere", np.zeros(len(users))))
        if f"{figure}_next" in users:
            p_active, expected = (users[x].to_numpy() for x in ("p_active", f"{figure}_next"))
        else:  # with no forecast nothing is at risk, and silence alone says who has left
            p_active = (habits.users["days_silent"] <= HALF_YEAR).to_numpy(float)
            expected = habits.at_pace(days)
        return Candidates(habits, p_active, expected, days, elsewhere)
