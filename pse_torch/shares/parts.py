"""How a log's totals elsewhere and its categories' bear on each other.

The whole is the categories plus a remainder: what users buy elsewhere in categories that they never
buy here. Totals are of spend, or of visits where the log has no amounts.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import logsumexp

from pse_torch.shares.belief import TINY, Z_90, safe_logit
from pse_torch.shares.evidence.borrowed import BorrowedShare

REMAINDER = "(not bought here)"
# Measured on 48 firms in three sources; see docs/breakdowns.md.
EXPANSION, EXPANSION_SD = 1.1, 0.7  # of log(whole / categories), where no user buys any of them
BETWEEN_SD = 0.9  # of a category's log of elsewhere over here, about that of all categories
SHARED_ERROR = 0.5  # the correlation assumed between two categories' errors
LEAST_SD = 0.01  # lets even an exact figure give way, where nothing else can
LARGEST_PULL = 1e6
ROUNDING = 1e-9


@dataclass(frozen=True)
class Parts:
    """Rows as in groups.csv: that of all the log's users, and that of each category's."""

    whole: pd.Series
    categories: pd.DataFrame

    @cached_property
    def measures(self) -> list[str]:
        """What must add up. The first is what the evidence is carried in."""
        spent = self.categories.get("spend_elsewhere")
        has_spend = "spend" in self.whole and spent is not None and spent.sum() > 0
        return ["spend", "visits"] if has_spend else ["visits"]

    def share_of_whole(self, is_informed: np.ndarray) -> BorrowedShare:
        """What the categories that have evidence say. The others are taken to be like them."""
        rows = self.categories
        name = next(x for x in self.measures if _of(rows, x)[is_informed].sum() > 0)
        known = _of(rows, f"{name}_elsewhere") * _median_over_mean(rows) * is_informed
        here = _of(rows, name).clip(TINY)
        unknown = here * ~is_informed * known.sum() / here[is_informed].sum()
        total = max(known.sum() + unknown.sum(), TINY)
        errors = known / max(known.sum(), TINY) * _sds(rows)
        variance = SHARED_ERROR * errors.sum() ** 2 + (1 - SHARED_ERROR) * (errors**2).sum()
        if unknown.any():
            apart = np.square(unknown / unknown.sum()).sum() + np.square(known / known.sum()).sum()
            variance += (unknown.sum() / total * BETWEEN_SD) ** 2 * apart
        expansion, sd = self._expansion
        visits = total * np.exp(expansion) * self.whole["visits_elsewhere"] / self._in_all(name)
        logit = float(np.log(self.whole["visits"] / visits))
        sd = float(np.sqrt(variance + sd**2))
        return BorrowedShare(logit, sd, "the evidence about your categories")

    def share_of_category(self) -> BorrowedShare:
        """What the whole says of any one category."""
        whole, (expansion, sd) = self.whole.to_frame().T, self._expansion
        elsewhere = self.whole["visits_elsewhere"] * _median_over_mean(whole)[0]
        logit = float(np.log(self.whole["visits"] / elsewhere) + expansion)
        sd = float(np.linalg.norm([_sds(whole)[0], sd, BETWEEN_SD]))
        return BorrowedShare(logit, sd, "the evidence about the whole log")

    def shifts(
        self, whole_moves: bool, to_usual: bool, is_held: np.ndarray
    ) -> tuple[float, np.ndarray]:
        """Logits to add to the whole's level and to each category's, so that the totals add up.

        The less sure a total is, the further it moves. ``to_usual`` also draws the remainder
        toward its usual size, though that moves no category that ``is_held``. Otherwise nothing
        moves unless the categories exceed the whole.
        """
        of_whole = _freedom(self.whole.to_frame().T)[0] * whole_moves
        of_parts = _freedom(self.categories)
        shifts = np.zeros(1 + len(of_parts))
        if to_usual:
            of_loose = of_parts * ~is_held
            shifts = self._pulled(shifts, self.measures[0], of_whole, of_loose, *self._expansion)
        of_whole = max(of_whole, LEAST_SD) * whole_moves
        for name in self.measures:
            if self._log_ratio(name, shifts) < -ROUNDING:
                shifts = self._pulled(shifts, name, of_whole, of_parts.clip(LEAST_SD), 0.0, 0.0)
        return float(shifts[0]), shifts[1:]

    @property
    def exceed_whole(self) -> bool:
        unmoved = np.zeros(1 + len(self.categories))
        return any(self._log_ratio(name, unmoved) < -ROUNDING for name in self.measures)

    def remainder(self) -> dict[str, float | str]:
        """Its row of categories.csv. Its users are those who do not buy the rarest category."""
        row = {"users": int(self.whole["users"] - self.categories["users"].min())}
        found: dict[str, float | str] = {"by": "category", "group": REMAINDER, **row}
        found |= dict.fromkeys(self.categories.filter(regex="^(pse|spend_share)(_low|_high)?$"), 0)
        for name in self.measures:
            total = f"{name}_elsewhere"
            whole, parts = self._in_all(name), _of(self.categories, total).sum()
            rest = max(whole - parts, 0.0)
            # The remainder's part of the whole is unsure, and so is the whole.
            ratio = np.log(max(whole / max(parts, TINY), 1))
            reach = np.exp(Z_90 * EXPANSION_SD / EXPANSION)
            least = -np.expm1(-ratio / reach)
            most = -np.expm1(-max(ratio * reach, self._expansion[0], ROUNDING))
            mean = max(self.whole[total], TINY)
            ends = [self.whole[f"{total}_{end}"] / mean for end in ("low", "high")]
            found[name], found[total] = 0, rest
            found[f"{total}_low"] = rest * _together(least * whole / max(rest, TINY), ends[0], -1)
            centre = max(rest, most * whole / 2)
            found[f"{total}_high"] = centre * _together(most * whole / centre, ends[1], 1)
        return found

    @cached_property
    def _expansion(self) -> tuple[float, float]:
        """The usual log of the whole over the categories, and its sd."""
        here = _of(self.categories, self.measures[0]).clip(TINY)
        unbought = 1 - np.average(self.categories["users"], weights=here) / self.whole["users"]
        root = max(unbought, 0.0) ** 0.5
        return EXPANSION * root, max(EXPANSION_SD * root, LEAST_SD)

    def _in_all(self, name: str) -> float:
        """The whole's total elsewhere. A visit counts once for each category, as it does here."""
        spanned = self.categories["visits"].sum() / self.whole["visits"] if name == "visits" else 1
        return max(float(spanned * self.whole[f"{name}_elsewhere"]), TINY)

    def _log_ratio(self, name: str, shifts: np.ndarray) -> float:
        """Of the whole to the categories. The first shift is the whole's."""
        parts = np.log(_of(self.categories, f"{name}_elsewhere").clip(TINY)) - shifts[1:]
        return float(np.log(self._in_all(name)) - shifts[0] - logsumexp(parts))

    def _pulled(
        self,
        shifts: np.ndarray,
        name: str,
        of_whole: float,
        of_parts: np.ndarray,
        target: float,
        sd: float,
    ) -> np.ndarray:
        """The likeliest shifts, given that `_log_ratio` is ``target``, give or take ``sd``."""
        weights = _of(self.categories, f"{name}_elsewhere").clip(TINY)
        steps = np.r_[-(of_whole**2), of_parts * np.average(of_parts, weights=weights)]

        def miss(pull: float) -> float:
            return self._log_ratio(name, shifts + pull * steps) + pull * sd**2 - target

        return shifts + steps * brentq(miss, -LARGEST_PULL, LARGEST_PULL, maxiter=500)


def _together(first: float, second: float, sign: int) -> float:
    """Two independent factors as one, in quadrature on the log scale."""
    return float(np.exp(sign * np.hypot(*np.log(np.maximum([first, second], TINY)))))


def _of(rows: pd.DataFrame, name: str) -> np.ndarray:
    return np.nan_to_num(rows[name].to_numpy(float))


def _sds(rows: pd.DataFrame, name: str = "visits_elsewhere") -> np.ndarray:
    """Of the log of each row's total."""
    low, high = (_of(rows, f"{name}_{end}").clip(TINY) for end in ("low", "high"))
    return np.log(high / low) / (2 * Z_90)


def _median_over_mean(rows: pd.DataFrame) -> np.ndarray:
    low, mean, high = (_of(rows, f"visits_elsewhere{end}") for end in ("_low", "", "_high"))
    return np.sqrt(low * high).clip(TINY) / mean.clip(TINY)


def _freedom(rows: pd.DataFrame) -> np.ndarray:
    """How far each level may move, as an sd in logits: no further than its surest figure allows."""
    low, high = (safe_logit(_of(rows, f"pse_{end}")) for end in ("low", "high"))
    sds = np.minimum((high - low) / (2 * Z_90), _sds(rows))
    if "spend_elsewhere" in rows:
        is_priced = _of(rows, "spend_elsewhere") > 0
        sds = np.where(is_priced, np.minimum(sds, _sds(rows, "spend_elsewhere")), sds)
    return sds
