"""What a reader must know before acting on a model's shares. No notice here names a user."""

from pse_torch.notices import Notice
from pse_torch.shares.basis import Case, FittedRule
from pse_torch.shares.market_rule import MarketRule
from pse_torch.shares.prior import UNLIKE_MARKETS
from pse_torch.shares.timing_rule import TimingRule
from pse_torch.timing.model import TimingSettings

ASK = (
    "give your category's purchase frequency, which trade bodies and panel firms publish "
    "(category_rate=12 for 12 visits a buyer a year), or survey about 100 users (panel=FILE). Your "
    "share of the whole market helps less (pse_agg=0.1 pse_agg_kind=market)."
)
BY_TIMING = Notice(
    "no_evidence_timing",
    "With no outside evidence, the level of the shares rests on the assumed gap shape. On real "
    f"logs it is often far off. To fix it, {ASK}",
    "With no outside evidence, the level of the shares rests on an assumption about the timing of "
    "visits. On real logs it is often far off.",
)
BY_PRIOR = Notice.for_director(
    "no_evidence",
    "With no outside evidence, the level of the shares is a guess from other markets: one firm's "
    "log cannot tell it. Go by its range, not its middle.",
    f"To narrow it, {ASK}",
)
SIZE_UNUSED = Notice(
    "size_unused",
    "data.size was not used: it is the same for everyone, or the shares rest on the timing "
    "model or the first rule.",
)


def of_shares(case: Case, fitted: FittedRule) -> list[Notice]:
    """Notices that hold for every log that the rule scores."""
    if case.evidence:
        notices = [*case.agreement.warnings, *fitted.caveats, *_of_panel(fitted)]
    elif case.timing is None or fitted.basis == "prior":
        notices = [BY_PRIOR]
    else:
        notices = _of_timing(case.timing.settings, case.doubts, fitted.margin)
    if isinstance(fitted.rule, MarketRule) and case.market.widening > UNLIKE_MARKETS:
        notices.append(_unlike_markets(case.market.widening))
    given = case.options.calibration
    if given.of_first_rule and given.rule != "first" and case.options.calibrate is not False:
        text = (
            f"calibration.{given.of_first_rule[0]} belongs to the first rule, so that rule was "
            "used. Its visits elsewhere add up to about half of the truth. Unset the option for "
            "the present rule."
        )
        brief = (
            "This run used an older method, whose visits elsewhere add up to about half of the "
            "truth."
        )
        notices.append(Notice("first_rule_implied", text, brief))
    if "size" in case.inputs and "size" not in fitted.weights:
        notices.append(SIZE_UNUSED)
    return notices


def _unlike_markets(widening: float) -> Notice:
    return Notice(
        "unlike_known_markets",
        "This log's counts of visits are unlike those of any market that the prior was learned "
        f"on, so the prior's ranges were made {widening:.1f} times as wide.",
    )


def _of_timing(settings: TimingSettings, doubts: list[str], margin: float) -> list[Notice]:
    notices = [BY_TIMING]
    if settings.g2_aggregate is not None:
        narrow = "" if margin else " and their intervals are too narrow"
        text = (
            "g2 pulls every user's share to the aggregate, so the shares barely "
            f"differ{narrow}. Calibration (pse_agg with g2=false) does not."
        )
        notices.append(Notice("g2_flattens", text))
    elif settings.shape == 1:
        text = "Under Erlang-1, the gaps say very little of the level."
        notices.append(Notice("erlang_1", text))
    if doubts:
        intervals = "were widened to allow for that" if margin else "are likely too narrow"
        text = (
            f"The timing model is in doubt on this log: {'; '.join(doubts)}. "
            f"Its intervals {intervals}."
        )
        notices.append(Notice("timing_in_doubt", text))
    return notices


def _of_panel(fitted: FittedRule) -> list[Notice]:
    notices, panel = [], fitted.panel
    if panel and panel["cv_rmse"] >= panel["cv_rmse_constant"]:
        finding = (
            "users' own shares did no better than one share for everyone. Use their average, but "
            "do not rank users by share."
        )
        notices.append(
            Notice("shares_do_not_rank", f"On the panel, {finding}", f"In the survey, {finding}")
        )
    if panel.get("contradicts_aggregate"):
        notices.append(_contradiction(fitted))
    return notices


def _contradiction(fitted: FittedRule) -> Notice:
    mean, implied = fitted.panel["mean"], fitted.panel["mean_implied"]

    def text(panel: str, figure: str) -> str:
        widened = f", and the intervals were widened to hold the {panel}"
        if isinstance(fitted.rule, TimingRule):
            widened = ""
        return (
            f"The {panel} contradicts {figure}: its users' shares average {mean:.0%}, and "
            f"{figure} implies {implied:.0%} for them. The shares follow {figure}{widened}. "
            "Check that both describe these users."
        )

    return Notice("panel_contradicts", text("panel", "pse_agg"), text("survey", "your own figure"))
