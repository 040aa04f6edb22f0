"""What a reader must know before acting on a model's shares."""

from typing import Any

from pse_torch.data.dataset import Timeline
from pse_torch.timing.model import TimingSettings

FEW_REPEAT_USERS = 30
NO_EVIDENCE = (
    "With no outside evidence, the level of the shares rests on the assumed gap shape. On real "
    "logs it is often far off. To fix it, give a market figure (pse_agg=0.3) or the known "
    "shares of about 100 users (panel=FILE)."
)


def settings_doubts(settings: TimingSettings) -> list[str]:
    """Options under which the timing estimates cannot be taken at their word."""
    reasons = {
        "g2 pulls every user to the aggregate": settings.g2_aggregate is not None,
        "sgld_paper gives users no effects of their own": not settings.effects,
        "it ignores the open last gap": not settings.open_gap,
    }
    return [reason for reason, holds in reasons.items() if holds]


def of_fit(
    settings: TimingSettings,
    timeline: Timeline,
    doubts: list[str],
    calibration: dict[str, Any] | None,
    widened: bool,
) -> list[str]:
    """Warnings about a fit. They name no user, so they can be saved with the model."""
    caveats = []
    if calibration is None:
        caveats.append(NO_EVIDENCE)
        if settings.g2_aggregate is not None:
            narrow = "" if widened else " and their intervals are too narrow"
            caveats.append(
                "g2 pulls every user's share to the aggregate, so the shares barely "
                f"differ{narrow}. Calibration (pse_agg with g2=false) does not."
            )
        elif settings.shape == 1:
            caveats.append("Under Erlang-1, the gaps say very little of the level.")
        if doubts:
            intervals = "were widened to allow for that" if widened else "are likely too narrow"
            caveats.append(
                f"The timing model is in doubt on this log: {'; '.join(doubts)}. "
                f"Its intervals {intervals}."
            )
    if calibration and calibration.get("interval_shift", 0) > 0.3:
        caveats.append(
            "Shares that add up to a pooled figure give the right total of visits elsewhere, but "
            "lie below most users' own. The intervals allow for that. For each user's likeliest "
            "share, give a mean over users, or a panel."
        )
    panel = calibration and calibration.get("panel")
    if panel and panel["cv_rmse"] >= panel["cv_rmse_constant"]:
        caveats.append(
            "On the panel, the calibrated shares did no better than one share for everyone. Use "
            "their level, but do not rank users by them."
        )
    if panel and panel.get("contradicts_aggregate"):
        caveats.append(
            f"The panel contradicts pse_agg: its users' shares average {panel['mean']:.0%}, and "
            f"pse_agg implies {panel['mean_implied']:.0%} for them. The shares follow pse_agg, and "
            "the intervals were widened to hold the panel. Check that both describe these users."
        )
    if (repeat_users := int((timeline.visits > 1).sum())) < FEW_REPEAT_USERS:
        caveats.append(
            f"Only {repeat_users} of the users came twice, so the estimates are mostly the prior's."
        )
    return caveats
