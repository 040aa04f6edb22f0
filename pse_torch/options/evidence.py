"""What a firm knows from outside its log, and how the shares are made to match it."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from pse_torch.errors import InputError
from pse_torch.options.calibration import CALIBRATIONS, CalibrationOptions
from pse_torch.options.checks import (
    choice,
    count,
    flag,
    number,
    one_of,
    plain,
    positive,
    preset,
    refuse,
    share,
)
from pse_torch.signatures import declared, option, optional

KINDS = ("mean", "pooled", "market")
SHARES_OF = ("visits", "spend")
PANEL_ROLES = ("user", "share", "here", "of", "weight")


def _category_rate(name: str, value: Any) -> float:
    wanted = "1 or more: it is the visits of the average person who came at least once"
    return number(name, value, lambda x: x >= 1, wanted)


def _providers_per_trip(name: str, value: Any) -> float:
    wanted = "1 or more: every trip includes at least one provider"
    return number(name, value, lambda x: x >= 1, wanted)


def _panel(name: str, value: Any) -> str | Path | pd.DataFrame | None:
    if isinstance(value, pd.Series | Mapping):
        rows = list(value.items())
        return pd.DataFrame(rows, columns=["user_id", "share"], dtype=object)
    if not isinstance(value, str | Path | pd.DataFrame | None):
        refuse(name, value, "a file or DataFrame with user_id and share, or shares by user id")
    return value


def _panel_columns(name: str, value: Any) -> dict[str, str]:
    if not isinstance(value, Mapping) or set(value) - set(PANEL_ROLES):
        wanted = f"columns by role ({', '.join(PANEL_ROLES)}), as in {{user:email,share:Q1}}"
        refuse(name, value, wanted)
    return {role: str(column) for role, column in value.items() if column is not None}


@dataclass
class EvidenceOptions:
    """Each option here is evidence unless it is a ``qualifier``, so a new one cannot be missed."""

    category_rate: float | None = option(
        None,
        help="Visits to all providers, yours included, by the average person who came to any.",
        check=optional(_category_rate),
        scoring=True,
    )
    category_rate_days: float = option(
        365,
        help="The days that category_rate covers.",
        check=positive,
        scoring=True,
        qualifier=True,
    )
    providers_per_trip: float = option(
        1,
        help="Where category_rate counts trips: how many providers the average trip includes.",
        check=_providers_per_trip,
        scoring=True,
        qualifier=True,
    )
    pse_agg: float | None = option(
        None, help="A share that you know, as 0.35 or 35%, or a list of them.", scoring=True
    )
    pse_agg_kind: str = option(
        "mean",
        help="What each is: the mean of your users' shares, pooled over all their visits, or of "
        "the whole market.",
        scoring=True,
        qualifier=True,
    )
    share_of: str = option(
        "visits",
        help="What pse_agg and a panel's answers are shares of: visits or spend.",
        check=one_of(*SHARES_OF),
        scoring=True,
        qualifier=True,
    )
    market_buyers: int | None = option(
        None,
        help="How many people came to any provider over the log's dates. Beside "
        "category_rate, it narrows the totals elsewhere. With a whole-market share, it gives that "
        "rate.",
        check=optional(count),
        scoring=True,
        qualifier=True,
    )
    panel: str | Path | pd.DataFrame | None = option(
        None,
        help="A survey: a file or DataFrame of some users' shares, or a Series or dict by id.",
        check=_panel,
        scoring=True,
        file=True,
    )
    panel_columns: Mapping[str, str] | None = option(
        None,
        help="The panel's columns by role, as in {user: email, share: Q1}.",
        check=optional(_panel_columns),
        scoring=True,
        qualifier=True,
    )
    panel_scale: int | None = option(
        None,
        help="What a full share is written as in the panel: 1, 10 or 100.",
        check=optional(one_of(1, 10, 100)),
        scoring=True,
        qualifier=True,
    )
    calibrate: bool | None = option(
        None,
        help="False leaves the timing model's shares as they are. True insists on evidence.",
        check=optional(flag),
        qualifier=True,
    )
    calibration: CalibrationOptions = option(
        "default", help="A dict of calibration options.", check=preset(CALIBRATIONS), qualifier=True
    )

    @property
    def given_evidence(self) -> list[str]:
        """The options that are set, of those that are evidence."""
        return [name for name, one in EVIDENCE.items() if one.is_set(getattr(self, name))]

    @property
    def uses_evidence(self) -> bool:
        """Whether there is evidence, and the shares are to match it."""
        return self.calibrate is not False and bool(self.given_evidence)

    def _settle_evidence(self) -> None:
        """Check the options that depend on each other."""
        self.figures = _figures(self.pse_agg, self.pse_agg_kind)
        self.pse_agg_kind, self.pse_agg = next(iter(self.figures.items()), ("mean", None))
        has_market_size = self.category_rate is not None or "market" in self.figures
        if self.market_buyers is not None and not has_market_size:
            raise InputError(
                "market_buyers needs your share of that market too, as in pse_agg=0.1 "
                "pse_agg_kind=market, or its category_rate."
            )
        if self.calibrate and not self.uses_evidence:
            *others, last = EVIDENCE
            raise InputError(f"calibrate=true needs evidence. Give {', '.join(others)} or {last}.")
        if self.share_of == "spend" and self.calibration.uses_first_rule:
            raise InputError("The first rule takes shares of visits alone. Unset share_of.")
        if self.calibration.uses_first_rule and not self._suits_first_rule:
            asking = self.calibration.of_first_rule or ["rule"]
            raise InputError(
                "The first rule takes one mean or pooled share. Unset calibration."
                f"{asking[0]}, which asks for that rule."
            )

    @property
    def _suits_first_rule(self) -> bool:
        knows_each = set(self.given_evidence) <= {"pse_agg", "panel"}
        return knows_each and len(self.figures) <= 1 and "market" not in self.figures


EVIDENCE = {name: one for name, one in declared(EvidenceOptions).items() if not one.qualifier}


def _as_list(value: Any) -> list[Any] | tuple[Any, ...]:
    value = plain(value)
    return value if isinstance(value, list | tuple) else [value]


def _figures(shares: Any, kinds: Any) -> dict[str, float]:
    """Each kind's share, in the order of `KINDS`. Both options may be lists."""
    shares, kinds = _as_list(shares), _as_list(kinds)
    for kind in kinds:
        choice("pse_agg_kind", kind, KINDS)
    if list(shares) == [None]:
        return {}
    if not len(shares) == len(kinds) == len(set(kinds)):
        wanted = "one kind for each share, as in pse_agg=[0.4,0.3] pse_agg_kind=[mean,pooled]"
        refuse("pse_agg_kind", kinds, wanted)
    given = {kind: share("pse_agg", value) for kind, value in zip(kinds, shares, strict=True)}
    figures = {kind: value for kind in KINDS if (value := given.get(kind)) is not None}
    if figures.get("market", 0) > figures.get("pooled", 1):
        refuse("pse_agg", shares, "a whole-market share no higher than the pooled one")
    return figures
