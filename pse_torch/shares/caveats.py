"""What a reader must know before acting on a model's shares. No warning here names a user."""

from pse_torch.shares.basis import Case, FittedRule
from pse_torch.shares.market_rule import MarketRule
from pse_torch.shares.timing_rule import TimingRule
from pse_torch.timing.model import TimingSettings

UNLIKE = 1.2  # times the usual width
ASK = (
    "give your category's purchase frequency, which trade bodies and panel firms publish "
    "(category_rate=12 for 12 visits a buyer a year), or survey about 100 users (panel=FILE). Your "
    "share of the whole market helps less (pse_agg=0.1 pse_agg_kind=market)."
)
BY_TIMING = (
    "With no outside evidence, the level of the shares rests on the assumed gap shape. On real "
    f"logs it is often far off. To fix it, {ASK}"
)
BY_PRIOR = (
    "With no outside evidence, the level of the shares is a guess from other markets: one firm's "
    f"log cannot tell it. Go by its range, not its middle. To narrow it, {ASK}"
)


def of_shares(case: Case, fitted: FittedRule) -> list[str]:
    """Warnings that hold for every log that the rule scores."""
    if case.evidence:
        caveats = [*case.agreement.warnings, *fitted.caveats, *_of_panel(fitted)]
    elif case.timing is None or fitted.basis == "prior":
        caveats = [BY_PRIOR]
    else:
        caveats = _of_timing(case.timing.settings, case.doubts, fitted.margin)
    if isinstance(fitted.rule, MarketRule) and case.market.widening > UNLIKE:
        caveats.append(
            "This log's counts of visits are unlike those of any market that the prior was learned "
            f"on, so the prior's ranges were made {case.market.widening:.1f} times as wide."
        )
    given = case.options.calibration
    if given.of_first_rule and given.rule != "first" and case.options.calibrate is not False:
        caveats.append(
            f"calibration.{given.of_first_rule[0]} belongs to the first rule, so that rule was "
            "used. Its visits elsewhere add up to about half of the truth. Unset the option for "
            "the present rule."
        )
    if "size" in case.inputs and "size" not in fitted.weights:
        caveats.append(
            "data.size was not used: it is the same for everyone, or the shares rest on the timing "
            "model or the first rule."
        )
    return caveats


def _of_timing(settings: TimingSettings, doubts: list[str], margin: float) -> list[str]:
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


def _of_panel(fitted: FittedRule) -> list[str]:
    caveats, panel = [], fitted.panel
    if panel and panel["cv_rmse"] >= panel["cv_rmse_constant"]:
        caveats.append(
            "On the panel, users' own shares did no better than one share for everyone. Use "
            "their average, but do not rank users by share."
        )
    if panel and panel.get("contradicts_aggregate"):
        widened = not isinstance(fitted.rule, TimingRule)
        caveats.append(
            f"The panel contradicts pse_agg: its users' shares average {panel['mean']:.0%}, and "
            f"pse_agg implies {panel['mean_implied']:.0%} for them. The shares follow pse_agg"
            f"{', and the intervals were widened to hold the panel' * widened}. Check that both "
            "describe these users."
        )
    return caveats
