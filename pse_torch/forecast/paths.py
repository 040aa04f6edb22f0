"""Ways that the days ahead may go. Any sum over days, figures or users gets its range from them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from scipy.special import ndtri

from pse_torch.forecast.combine import Combined
from pse_torch.forecast.methods import STRIDE_DAYS, Forecasts

PATHS = 1000
ENDS = {"low": 0.05, "high": 0.95}
TOGETHER = 0.5  # the correlation of known users' errors with new users'
STRIDE_SD = 0.1  # of the log of a few weeks' totals, from swings that pass
GROUP_SD = 0.1  # of the log of a small group's part in a total, beyond its users' own chance
TOTALS = {"total_visits": ("visits", "new_visits"), "total_spend": ("spend", "new_spend")}
GROUPS_AT_ONCE = 1000
TINY = 1e-300


@dataclass(frozen=True)
class Paths:
    """What moves all users together is drawn for each day. Their own chance is added to a sum."""

    middle: pd.DataFrame  # a row a day, and a column a figure
    draws: dict[str, np.ndarray]  # each figure's, as [days, paths]
    dispersion: pd.Series  # each figure's variance by chance, over its mean

    @classmethod
    def of(cls, middle: pd.DataFrame, combined: Combined, said: Forecasts) -> "Paths":
        """The first days' paths are the same, however many days follow."""
        days, calendar = pd.DatetimeIndex(middle.index), said.calendar
        passing = calendar.log_errors(days, PATHS, np.random.default_rng(0))
        for length, sd in ((7, calendar.week_sd), (STRIDE_DAYS, STRIDE_SD)):
            stretch = np.arange(len(days)) // length
            noise = np.random.default_rng(length).standard_normal((stretch[-1] + 1, PATHS))
            passing += sd * (noise[stretch] - sd / 2)
        known = _normal(0)
        new = TOGETHER * known + (1 - TOGETHER**2) ** 0.5 * _normal(1)
        draws = {}
        for figure in map(str, middle):
            sd = combined.sd[figure].to_numpy()[: len(days), None]
            lasting = sd * (new if figure.startswith("new_") else known)
            draws[figure] = middle[figure].to_numpy()[:, None] * np.exp(lasting + passing)
        return cls(middle, draws, said.dispersion)

    def sums(
        self, starts: Sequence[int] | np.ndarray = (0,), stops: np.ndarray | None = None
    ) -> pd.DataFrame:
        """A row for the days from each start to its stop, which by default is the next start."""
        ends = np.append(starts[1:], len(self.middle)).astype(int) if stops is None else stops

        def summed(by_day: np.ndarray) -> np.ndarray:
            running = np.insert(by_day.cumsum(0), 0, 0, axis=0)
            return running[ends] - running[np.asarray(starts)]

        sums: dict[str, tuple[str, ...]] = {figure: (figure,) for figure in self.draws}
        sums |= {name: parts for name, parts in TOTALS.items() if parts[0] in self.draws}
        columns: dict[str, np.ndarray] = {}
        for name, parts in sums.items():
            middles = summed(self.middle[list(parts)].to_numpy())
            draws = summed(np.sum([self.draws[part] for part in parts], 0))
            variance = middles @ self.dispersion[list(parts)].to_numpy()
            middle = middles.sum(1)
            columns |= _ranged(name, middle, draws, variance / middle.clip(TINY))
        return pd.DataFrame(columns)

    def of_groups(
        self, name: str, figure: str, weights: np.ndarray, groups: pd.DataFrame
    ) -> pd.DataFrame:
        """The ranges of known users' ``figure``, summed over days with these ``weights``.

        ``groups`` has each one's ``middle`` and its ``variance`` by chance. The first is everyone.
        """
        middle, variance = groups["middle"].to_numpy(), groups["variance"].to_numpy()
        whole = max(weights @ self.middle[figure].to_numpy(), TINY)
        draws = weights @ self.draws[figure] / whole
        dispersion = variance / middle.clip(TINY)
        dispersion *= self.dispersion[figure] / max(dispersion[0], TINY)
        apart = GROUP_SD * np.sqrt((1 - middle / max(middle[0], TINY)).clip(0))
        found = []
        for start in range(0, len(middle), GROUPS_AT_ONCE):
            some = slice(start, start + GROUPS_AT_ONCE)
            own = middle[some, None] * draws * np.exp(apart[some, None] * _normal(2))
            found.append(pd.DataFrame(_ranged(name, middle[some], own, dispersion[some])))
        return pd.concat(found, ignore_index=True)


@cache
def _normal(seed: int) -> np.ndarray:
    """Evenly spread quantiles in a random order, which are steadier than random values."""
    return np.random.default_rng([seed, PATHS]).permutation(ndtri((np.arange(PATHS) + 0.5) / PATHS))


def _ranged(
    name: str, middle: np.ndarray, draws: np.ndarray, dispersion: np.ndarray
) -> dict[str, np.ndarray]:
    """Chance makes each draw the mean of a gamma, here in the cube of Wilson and Hilferty."""
    spread = (dispersion[:, None] / (9 * draws.clip(1e-100))).clip(max=1e6)
    root = (1 - spread + np.sqrt(spread) * _normal(3)).clip(0)
    totals = np.sort(draws * root * root * root)  # several times as fast as np.quantile's search
    low, high = (totals[:, round(level * (PATHS - 1))] for level in ENDS.values())
    return {
        name: middle,
        f"{name}_low": np.minimum(low, middle),
        f"{name}_high": np.maximum(high, middle),
    }
