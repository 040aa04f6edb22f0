"""From a log to its results. A fit learns the state on the way, and scoring is given it."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from pse_torch.analysis import drift
from pse_torch.analysis.ahead import Ahead
from pse_torch.analysis.categories import Categories
from pse_torch.analysis.columns import GROUP_COLUMNS, user_columns
from pse_torch.analysis.competitors import Competitors
from pse_torch.analysis.lists import Lists
from pse_torch.analysis.periods import Periods
from pse_torch.analysis.results import Analysis, Details, in_order, totals_of
from pse_torch.analysis.review import add_review, review_of
from pse_torch.analysis.shares import Shares, find_shares, read_evidence
from pse_torch.analysis.state import State
from pse_torch.analysis.timing import apply_timing, learn_timing
from pse_torch.analysis.unused import unused_options
from pse_torch.data.pooling import Dataset
from pse_torch.forecast.at_risk import Habits
from pse_torch.options import FitOptions
from pse_torch.timing.checks import only_recent_users, quiet_end


def analyse(
    dataset: Dataset,
    options: FitOptions,
    saved: State | None = None,
    run_dir: Path | None = None,
    progress: bool = False,
) -> Analysis | None:
    """With ``run_dir``, a fit logs and checkpoints there.

    Of a log in parts, only the first process gets a result.
    """
    # Whatever can be refused is refused before the sampling, which takes the time.
    evidence = read_evidence(options, dataset)
    features = dataset.features(saved.coding if saved else None)
    periods, categories = Periods.read(options, dataset), Categories.read(options, dataset)
    competitors = Competitors.read(options, dataset)

    if saved is None:
        timing = learn_timing(dataset, features, options, run_dir, progress)
    else:
        timing = apply_timing(saved, dataset, features, options, progress)
    habits = Habits.of(dataset)
    ahead = Ahead.of(timing, dataset, features.values, habits, options)
    lists = Lists.of(dataset, habits, ahead)
    review = review_of(saved, dataset) if saved else None
    timing = replace(timing, outlook=None)  # it is large, and now spent

    keeps_rule = saved is not None and not evidence
    notices = quiet_end(dataset) + only_recent_users(dataset) + features.warnings + timing.notices
    notices += unused_options(options, dataset, timing.state)
    find = partial(find_shares, timing.state, dataset, timing.estimates, features.values)
    demand = periods.demand if periods else None
    if (shares := find(None if keeps_rule else evidence, options, demand=demand)) is None:
        return None
    if categories is not None:
        shares, keeps_rule = categories.settle(shares, evidence, keeps_rule, find, options)
    analysis = shares.analysis
    if review is not None:
        add_review(analysis, review)
    analysis.warn([*analysis.caveats, *dataset.record.warnings, *notices, *shares.notices])
    if saved is not None:
        analysis.warn(drift.of_log(analysis, dataset, shares.inputs, afresh=not keeps_rule))
    for stage in (periods, competitors, ahead, lists):
        if stage is not None:
            stage.add_to(shares)
    _arrange(shares)
    untested = ahead.untested_rows if ahead else None
    analysis.details = Details(inputs=shares.inputs, timing=timing.fit, untested=untested)
    return analysis


def _arrange(shares: Shares) -> None:
    analysis = shares.analysis
    analysis.users = in_order(analysis.table("users"), user_columns(shares.labels))
    analysis.groups = groups = in_order(analysis.table("groups"), GROUP_COLUMNS)
    analysis.metrics["everyone"] = totals_of(groups.iloc[0]) | analysis.metrics["everyone"]
