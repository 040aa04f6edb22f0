"""The options of the public calls, as their signatures, their help and their errors show them."""

import difflib
import inspect
import textwrap
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import MISSING, fields
from typing import Any, TypeVar

from pse_torch.errors import InputError

Call = TypeVar("Call", bound=Callable[..., Any])

# On the command line, those from user_column on are data.NAME.
HELP = {
    "category_rate": "Visits to all providers, yours included, by the average person who came to any.",
    "category_rate_days": "The days that category_rate covers.",
    "pse_agg": "A share that you know, as 0.35 or 35%, or a list of them.",
    "pse_agg_kind": "What each is: the mean of your users' shares, pooled over all their visits, or of the whole market.",
    "market_buyers": "How many people came to any provider over the log's dates. With a whole-market share, it gives the category rate.",
    "panel": "A survey: a file or DataFrame of some users' shares, or a Series or dict by id.",
    "panel_columns": "The panel's columns by role, as in {user: email, share: Q1}.",
    "panel_scale": "What a full share is written as in the panel: 1, 10 or 100.",
    "groups": "Per-user columns to report by. They need not be features.",
    "period": "Share by month or quarter.",
    "market_index": "A file of dates and the whole category's demand, which sharpens periods.",
    "category_evidence": "A file of evidence for each product category.",
    "horizon": "Days to forecast, from the end of the log.",
    "holdout": "Days at the end of the log to leave out of the fit, and to score the forecast on. It replaces horizon.",
    "calendar": "A file of dates and numbers such as a price or a campaign, with any user column.",
    "season": "Whether to learn weekdays, the time of year and closed days: auto, true or false.",
    "discount": "The yearly rate by which value discounts future spend.",
    "iet": "The gap between visits to any site, from erlang1 (at random) to erlang8 (the most regular).",
    "g2": "The paper's pull toward an aggregate. It takes pse_agg, else 1 less the mean part hidden, else nominal_agg, else the demo's mean share.",
    "nominal_agg": "A stand-in aggregate for g2, which is never taken as evidence.",
    "suppression": "Hide a part of each user's visits (0.6), or a part drawn for each from a range ([0.55, 0.75]).",
    "calibrate": "False leaves the timing model's shares as they are. True insists on evidence.",
    "sampler": "sgld, mcmc, laplace, sgld_paper or none; or a dict of sampler options.",
    "model": "default or paper; or a dict of model options.",
    "trainer": "default, ddp or gpu; or a dict of trainer options.",
    "calibration": "A dict of calibration options.",
    "seed": "Seeds the sampler and suppression. One seed gives one result on one machine.",
    "precision": "Bits in the likelihood: 32 or 64.",
    "resume": "Go on from a checkpoint in the run folder, if it is of the same log and options.",
    "user_column": "The column of users, or a list of an id's parts. Unset columns are found by their usual names.",
    "time_column": "The column of dates or times.",
    "amount_column": "The column of money, or a list to multiply. False reads none.",
    "category_column": "The column of product categories, for shares in each.",
    "provider_column": "In a log of several providers, the column that names them.",
    "firm": "The provider, or list of them, that plays the firm. The rest are the hidden truth.",
    "currency_column": "The amounts' currency. False adds them up whatever it is.",
    "columns": "Names for a file with no header, one for each column.",
    "where": "Rows to keep, as {Status: [Paid]} or {Status: {not: [Failed]}}. Case is ignored, and null is an empty cell.",
    "guests": "Ids that stand for no user, such as [0]. An empty list keeps every id.",
    "refunds": "drop, or keep to count refunds as visits.",
    "repeats": "once counts an order's equal amounts once; sum adds up every row.",
    "features": "Per-user columns for the timing model, such as [offers, loyalty].",
    "categories": "Those of the features whose numbers are labels.",
    "features_path": "A file or DataFrame of features, one row a user.",
    "size": "A positive per-user column that total demand grows with, such as staff.",
    "visit": "What one visit is: day, week, month, event, or a window such as 30min.",
    "min_visits": "Leave out users with fewer visits.",
    "start": "The first date or time to read, as 2024-01-31 or 2024-01-31T18:00.",
    "end": "The last. A date includes its whole day.",
    "dayfirst": "True reads 01/02/2024 as 1 February.",
    "swapped_dates": "Whether Excel swapped day and month in the cells that it stored as dates.",
    "timezone": "Where a day ends, such as Europe/London.",
    "time_format": "A strptime pattern, or epoch_s, epoch_ms, epoch_us, epoch_ns, epoch_days, excel, days_1960, seconds_1960 or ms_1960.",
    "bad_dates": "stop, or skip to leave out and count rows whose date cannot be read.",
    "decimal": "point or comma.",
    "encoding": "The file's encoding, such as cp1251. A byte-order mark overrides it.",
    "separator": "One character, or tab, comma, semicolon or space.",
    "sheet": "A sheet's name, its number from 1, or all. In SQLite, a table's name.",
    "max_rows": "Refuse a longer file.",
}  # fmt: skip
OPTIONS_HEADING = "\n\nOptions:\n"


def defaults_of(options: Any) -> dict[str, Any]:
    """Those of a dataclass. A group of options is shown by its preset's name."""
    return {
        x.name: x.default_factory().name if x.default_factory is not MISSING else x.default
        for x in fields(options)
    }


def takes(defaults: Mapping[str, Any]) -> Callable[[Call], Call]:
    """Show these in place of a call's ``**options``."""

    def shown(call: Call) -> Call:
        signature = inspect.signature(call)
        own = [x for x in signature.parameters.values() if x.kind is not x.VAR_KEYWORD]
        names = sorted(set(defaults) - set(signature.parameters), key=list(HELP).index)
        more = [
            inspect.Parameter(x, inspect.Parameter.KEYWORD_ONLY, default=defaults[x]) for x in names
        ]
        call.__signature__ = signature.replace(parameters=own + more)  # type: ignore[attr-defined]
        lines = (
            textwrap.fill(f"{x}: {HELP[x]}", 92, initial_indent="  ", subsequent_indent="    ")
            for x in names
        )
        call.__doc__ = inspect.cleandoc(call.__doc__ or "") + OPTIONS_HEADING + "\n".join(lines)
        return call

    return shown


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """A sentence with the nearest known name, if one is near."""
    bare = {one.removeprefix("data."): one for one in known}
    near = difflib.get_close_matches(name.removeprefix("data."), bare, 1, 0.7)
    return "".join(f" Did you mean {bare[one]}?" for one in near)


def check_known(given: Iterable[str], known: Collection[str], prefix: str = "") -> None:
    for name in given:
        if name not in known:
            advice = did_you_mean(str(name), known) or f" Choose from: {', '.join(known)}."
            raise InputError(f"{prefix}{name} is not an option.{advice}")
