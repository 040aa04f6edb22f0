"""Options that were given, but that others leave with nothing to do."""

from pse_torch.analysis.state import State
from pse_torch.data.pooling import Dataset
from pse_torch.notices import Notice
from pse_torch.options import FitOptions
from pse_torch.options.fit import OPTIONS

OF_THE_TIMING_MODEL = ("horizon", "season", "discount", "backtests", "iet")


def unused_options(options: FitOptions, dataset: Dataset, state: State) -> list[Notice]:
    """One notice for each cause. It is no refusal, since one config may serve several runs."""
    has_timing, figures = state.timing is not None, ["category_rate", "market_buyers"]
    if not options.g2:
        figures.append("pse_agg")
    causes = [
        (options.panel is None, ["panel_columns", "panel_scale"], "there is no panel"),
        (
            options.category_rate is None,
            ["category_rate_days", "providers_per_trip"],
            "there is no category_rate",
        ),
        (
            options.panel is None and not options.figures,
            ["share_of"],
            "there is no pse_agg or panel",
        ),
        (options.calibrate is False, figures, "calibrate=false"),
        (not options.g2 and options.model.name != "paper", ["nominal_agg"], "g2=false"),
        (not has_timing, OF_THE_TIMING_MODEL, "sampler=none gives no forecast"),
        (has_timing and dataset.amounts is None, ["discount"], "the log has no amounts"),
        (options.holdout not in (0, options.horizon), ["horizon"], "holdout replaces it"),
    ]
    notices = []
    for holds, names, cause in causes:
        given = [name for name in names if OPTIONS[name].is_set(getattr(options, name))]
        if holds and given:
            text = f"{' and '.join(given)} had no effect on these results, because {cause}."
            notices.append(Notice("option_unused", text))
    return notices
