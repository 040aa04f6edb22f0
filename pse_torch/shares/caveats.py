"""What a reader must know before acting on a model's shares. No warning here names a user."""

from typing import Any

from pse_torch.options import FitOptions
from pse_torch.shares.outside import Outside
from pse_torch.timing.model import TimingSettings

ASK = (
    "give your users' mean share (pse_agg=0.3), your share of the whole market (pse_agg=0.1 "
    "pse_agg_kind=market), or the known shares of about 100 users (panel=FILE)."
)
BY_TIMING = (
    "With no outside evidence, the level of the shares rests on the assumed gap shape. On real "
    f"logs it is often far off. To fix it, {ASK}"
)
BY_PRIOR = (
    "With no outside evidence, the level of the shares is a prior from other markets: one firm's "
    f"log cannot tell it. Go by its range, not its middle. To narrow it, {ASK}"
)


def settings_doubts(settings: TimingSettings) -> list[str]:
    """Options under which the timing estimates cannot be taken at their word."""
    reasons = {
        "g2 pulls every user to the aggregate": settings.g2_aggregate is not None,
        "sgld_paper gives users no effects of their own": not settings.effects,
        "it ignores the open last gap": not settings.open_gap,
    }
    return [reason for reason, holds in reasons.items() if holds]


def of_shares(
    settings: TimingSettings,
    outside: Outside,
    doubts: list[str],
    account: dict[str, Any] | None,
    margin: float,
) -> list[str]:
    """Warnings about what the shares rest on."""
    if account and outside:
        return _of_evidence(account)
    if account and account["basis"] == "prior":
        return [BY_PRIOR]
    caveats = [BY_TIMING]
    if settings.g2_aggregate is not None:
        narrow = "" if margin else " and their intervals are too narrow"
        caveats.append(
            "g2 pulls every user's share to the aggregate, so the shares barely "
            f"differ{narrow}. Calibration (pse_agg with g2=false) does not."
        )
    elif settings.shape == 1:
        caveats.append("Under Erlang-1, the gaps say very little of the level.")
    if doubts:
        intervals = "were widened to allow for that" if margin else "are likely too narrow"
        caveats.append(
            f"The timing model is in doubt on this log: {'; '.join(doubts)}. "
            f"Its intervals {intervals}."
        )
    return caveats


def of_options(
    options: FitOptions, outside: Outside, has_size: bool, account: dict[str, Any] | None
) -> list[str]:
    """Options that changed the rule, or that it could not use."""
    caveats, given = [], options.calibration
    if given.of_first_rule and given.rule != "first" and account is not None:
        caveats.append(
            f"calibration.{given.of_first_rule[0]} belongs to the first rule, so that rule was "
            "used. Its visits elsewhere add up to about half of the truth. Unset the option for "
            "the present rule."
        )
    panel = outside.panel
    if given.uses_first_rule and panel and (panel.weights != panel.weights[0]).any():
        caveats.append("The panel's weights were not used: the first rule takes none.")
    if has_size and "size" not in (account or {}).get("weights", {}):
        caveats.append(
            "data.size was not used: it is the same for everyone, or the shares rest on the timing "
            "model or the first rule."
        )
    return caveats


def _of_evidence(account: dict[str, Any]) -> list[str]:
    caveats, panel = [], account.get("panel")
    if account.get("interval_shift", 0) > 0.3:
        caveats.append(
            "Shares that add up to a pooled figure give the right total of visits elsewhere, but "
            "lie below most users' own. The intervals allow for that. For each user's likeliest "
            "share, give a mean over users, or a panel."
        )
    if panel and panel["cv_rmse"] >= panel["cv_rmse_constant"]:
        caveats.append(
            "On the panel, the calibrated shares did no better than one share for everyone. Use "
            "their level, but do not rank users by them."
        )
    if panel and panel.get("contradicts_aggregate"):
        widened = account["basis"] == "summaries" or "rule" in account
        caveats.append(
            f"The panel contradicts pse_agg: its users' shares average {panel['mean']:.0%}, and "
            f"pse_agg implies {panel['mean_implied']:.0%} for them. The shares follow pse_agg"
            f"{', and the intervals were widened to hold the panel' * widened}. Check that both "
            "describe these users."
        )
    return caveats


def of_totals(outside: Outside, mean: float, pooled: float) -> list[str]:
    """Figures that the shares could not be made to agree with."""
    found = {"mean": mean, "pooled": pooled}
    caveats = [
        f"The {kind} share of {outside.figures[kind]:.1%} could not be matched: the nearest that "
        f"these users and the other evidence allow is {found[kind]:.1%}. Check the figures."
        for kind in outside.exact
        if abs(found[kind] - outside.figures[kind]) > 0.002
    ]
    if outside.exact and outside.figures.get("market", 0) > pooled + 0.02:
        caveats.append(
            f"The whole-market share is above the pooled share, {pooled:.1%}, which cannot be: "
            "the market also holds people who never come. Check the figures."
        )
    return caveats
