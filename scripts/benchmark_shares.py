"""Score each kind of evidence, as users give it, on markets whose true shares are known.

Each source is scored with the prior learned on the others. FOLDER is as for learn_prior.py.
"""

import argparse
import pickle
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from measure import run_script, using_prior
from share_cases import run

from pse_torch.evaluation.markets import Market, read_markets
from pse_torch.evaluation.prior_learning import fit_market, learn_prior
from pse_torch.evaluation.tables import as_markdown
from pse_torch.shares import prior
from pse_torch.shares.groups import groupings

PANEL = 100
FEWEST = 10  # users in a group that is scored
FACTORS = ["elsewhere off by", "spend off by"]  # averaged as logs
BY_SOURCE = ["level error", "pooled error", *FACTORS, "users covered", "groups covered"]
Row = dict[str, Any]


class Case(NamedTuple):
    evidence: str
    options: dict[str, Any]
    constant: float | None = None  # the baseline's share; a panel's is its own mean in each group


def log_of(market: Market) -> pd.DataFrame:
    """With the size, and a column of groups that the rule does not read: thirds of the size."""
    log = market.dataset.visits.copy()
    log.attrs = {}
    if market.size is None:
        return log
    owner, thirds = market.dataset.timeline.owner, pd.qcut(pd.Series(market.size).rank(), 3, False)
    return log.assign(wallet=market.size[owner], tier=thirds.to_numpy()[owner])


def cases_of(market: Market, panels: int, is_half: bool) -> Iterator[Case]:
    own, rates = market.visits.mean(), list(market.rates.items())

    def rate(name: str, days: float, value: float, scale: float = 1.0, **more: Any) -> Case:
        """The baseline is the plain ratio, times ``scale``."""
        options = {"category_rate": max(value, 1.0), "category_rate_days": days, **more}
        return Case(f"Category rate{name}", options, min(own * scale / value, 1))

    if is_half:
        yield rate(", for twice the days", *rates[0], 2)
        return
    yield Case("None", {}, 0.5)
    if rates:
        (days, true), each = rates[0], market.providers_per_trip
        for name, more in (("", {}), (" and buyers", {"market_buyers": market.buyers})):
            yield rate(name, days, true, 1, **more)
            yield from (rate(f"{name}, 15% wrong", days, true * x, 1, **more) for x in (0.85, 1.15))
        yield rate(", in trips", days, true / each, 1 / each, providers_per_trip=each)
        yield rate(", in trips taken for visits", days, true / each)
        yield rate(", for half the days", *rates[1], 0.5)
    mean = float(market.shares.mean())
    for name, kind, share in (
        ("Whole-market share", "market", market.whole_market),
        ("Pooled share", "pooled", market.pooled),
        ("Mean share", "mean", mean),
    ):
        if share is not None:
            yield Case(name, {"pse_agg": share, "pse_agg_kind": kind}, share)
    if market.size is not None:
        yield Case("Mean share and size", {"pse_agg": mean, "size": "wallet"}, mean)
    for seed in range(panels if len(market.visits) >= 1.25 * PANEL else 0):
        yield from panel_cases(market, np.random.default_rng([seed, len(market.visits)]))


def panel_cases(market: Market, random: np.random.Generator) -> Iterator[Case]:
    visits, of = market.visits, np.minimum(market.visits + market.elsewhere, 10).astype(int)
    here = market.last_ten
    if here is None:  # the other providers' dates are not known, so any ten stand for the last
        here = random.hypergeometric(visits, market.elsewhere.astype(int), of)
    users = pd.DataFrame({"user_id": market.dataset.timeline.ids})
    asked = np.sort(random.permutation(len(users))[:PANEL])
    for name, answers in (
        ("Panel of 100", {"share": market.shares}),
        ("Counts of the last ten", {"here": here, "of": of}),
        ("The same, as shares", {"share": here / of}),
    ):
        panel = users.assign(**answers).iloc[asked]
        yield Case(name, {"panel": panel, "groups": ["tier"] * (market.size is not None)})


def true_groups(market: Market, log: pd.DataFrame, case: Case) -> dict[str, pd.Series]:
    """Each user's group, in each grouping that the case reports."""
    by_visits = groupings(market.visits)["visits"]
    found = {"visits": pd.Series(np.array(by_visits.labels)[by_visits.codes])}
    for name in case.options.get("groups", ()):
        found[name] = log.groupby("user_id")[name].first().astype(str).reset_index(drop=True)
    return found


def baseline(market: Market, case: Case, by: dict[str, pd.Series]) -> tuple[pd.DataFrame, ...]:
    """A constant, or a panel's own mean in each group, as the tables that a run gives."""
    answers = pd.Series(case.constant, range(len(market.visits)), float)
    if (panel := case.options.get("panel")) is not None:
        answers = panel["share"] if "share" in panel else panel["here"] / panel["of"]
    rows = [{"by": "all", "group": "all", "pse": (level := answers.mean())}]
    for name, labels in by.items():
        for group in labels.unique():
            inside = labels[answers.index] == group
            own, rest = np.nan_to_num([answers[x].mean() for x in (inside, ~inside)], nan=level)
            rows += [{"by": name, "group": group, "pse": own, "pse_vs_rest": own - rest}]
    groups = pd.DataFrame(rows)
    shares = by["visits"].map(groups.query("by == 'visits'").set_index("group")["pse"])
    elsewhere = market.visits * (1 / shares.clip(0.01, 0.99) - 1)
    users = pd.DataFrame({"pse": shares, "visits_elsewhere": elsewhere})
    if (amounts := market.dataset.amounts) is not None:
        users["spend_elsewhere"] = elsewhere * amounts.mean()
    return users, groups


def covered(values: Any, table: Any, name: str) -> float:
    """The part of these true values that lie in the table's intervals, if it has any."""
    if f"{name}_low" not in table or not np.size(values):
        return np.nan
    slack = 1e-6 * (1 + abs(values))
    low, high = table[f"{name}_low"] - slack, table[f"{name}_high"] + slack
    return float(np.mean((low <= values) & (values <= high)))


def scores(
    market: Market, case: Case, by: dict[str, pd.Series], users: pd.DataFrame, groups: pd.DataFrame
) -> Row:
    """A user in a panel is not scored. Groups are, whole, as a firm would act on them."""
    truth = pd.Series(market.shares)
    unseen = truth.drop(case.options.get("panel", truth[:0]).index)
    rest, everyone = users.loc[unseen.index], groups.iloc[0]
    known = [
        (name, group, truth[inside].mean(), truth[~inside].mean())
        for name, labels in by.items()
        for group in labels.unique()
        if FEWEST <= (inside := labels == group).sum() <= len(truth) - FEWEST
    ]
    rows = pd.DataFrame(known, columns=["by", "group", "true", "rest"]).merge(groups)
    apart = rows["true"] - rows["rest"]
    if "pse_vs_rest" not in rows:
        others = len(users) * everyone["pse"] - rows["users"] * rows["pse"]
        rows["pse_vs_rest"] = rows["pse"] - others / (len(users) - rows["users"])
    here = market.visits.sum()
    found = {
        "pooled error": abs(here / (here + users["visits_elsewhere"].sum()) - market.pooled),
        "level error": abs(everyone["pse"] - truth.mean()),
        "bias": everyone["pse"] - truth.mean(),
        "ratio": np.sqrt(np.mean((rest["pse"] - unseen) ** 2) / unseen.var(ddof=0)),
        "group error": (rows["pse"] - rows["true"]).abs().mean(),
        "difference error": (rows["pse_vs_rest"] - apart).abs().mean(),
        "elsewhere off by": abs(np.log(users["visits_elsewhere"].sum() / market.elsewhere.sum())),
    }
    if "spend_elsewhere" in users and (spend := market.spend_elsewhere) is not None:
        found["spend off by"] = abs(np.log(users["spend_elsewhere"].sum() / spend.sum()))
        found["spend covered"] = covered(spend.sum(), everyone, "spend_elsewhere")
    if "pse_low" in users:
        found["user width"] = (rest["pse_high"] - rest["pse_low"]).mean()
        found["level width"] = everyone["pse_high"] - everyone["pse_low"]
        least, most = everyone["visits_elsewhere_low"], everyone["visits_elsewhere_high"]
        found["pooled width"] = here / (here + least) - here / (here + most)
    return found | {
        "users covered": covered(unseen, rest, "pse"),
        "levels covered": covered(truth.mean(), everyone, "pse"),
        "groups covered": covered(rows["true"], rows, "pse"),
        "differences covered": covered(apart, rows, "pse_vs_rest"),
        "totals covered": covered(market.elsewhere.sum(), everyone, "visits_elsewhere"),
    }


def score_market(
    market: Market, cases: list[Case], held_out: prior.MarketPrior, python: str | None
) -> list[Row]:
    log, options, rows = log_of(market), [case.options for case in cases], []
    with using_prior(held_out):
        results = {"this": run(log, options)}
    with tempfile.TemporaryDirectory() as folder:
        if python:
            (path := Path(folder) / "cases").write_bytes(pickle.dumps((log, options)))
            run_script("share_cases.py", path, python=python)
            results["released"] = pickle.loads(path.read_bytes())
    for place, case in enumerate(cases):
        by = true_groups(market, log, case)
        tables = {rule: found[place] for rule, found in results.items() if found[place]}
        for rule, (users, groups) in {**tables, "constant": baseline(market, case, by)}.items():
            where = {"Evidence": case.evidence, "Rule": rule, "source": market.source}
            rows.append({**where, "name": market.name, **scores(market, case, by, users, groups)})
    return rows


def print_tables(rows: list[Row]) -> None:
    """Markets are averaged within a source, and then the sources."""
    keys = ["Evidence", "Rule", "source", "name"]
    markets = pd.DataFrame(rows).set_index(keys).astype(float).groupby(keys).mean()
    sources = markets.groupby(keys[:3]).mean()
    overall = sources.groupby(keys[:2]).mean()
    overall["least users covered"] = sources["users covered"].groupby(keys[:2]).min()
    for table in (sources, overall):
        table[FACTORS] = np.exp(table[FACTORS])
    tables = {name: sources[name].xs("this", level=1).unstack() for name in BY_SOURCE}
    for title, table in {"All sources": overall, **tables}.items():
        shown = table.dropna(how="all").map("{:.3f}".format, na_action="ignore")
        print(f"### {title}\n\n{as_markdown(shown.reset_index())}\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--markets", type=int, default=24, help="a source, evenly spaced")
    parser.add_argument("--panels", type=int, default=24, help="a source, shared by its markets")
    parser.add_argument("--released", metavar="PYTHON", help="of an earlier release, to compare")
    parser.add_argument("--only", default="", help="the evidence to score, as a regular expression")
    parser.add_argument("--jobs", type=int, default=1)
    arguments = parser.parse_args()
    markets, halves = (read_markets(arguments.folder, half) for half in (False, True))
    fits, jobs = [fit_market(market) for market in markets], []
    for source in dict.fromkeys(market.source for market in markets):
        held_out = learn_prior([fit for fit in fits if fit.market.source != source])
        for is_half, some in ((False, markets), (True, halves)):
            some = [market for market in some if market.source == source]
            places = np.unique(np.linspace(0, len(some) - 1, arguments.markets).round())
            for market in (some[int(place)] for place in places if some):
                cases = list(cases_of(market, max(1, arguments.panels // len(places)), is_half))
                if cases := [case for case in cases if re.search(arguments.only, case.evidence)]:
                    python = None if is_half else arguments.released
                    jobs.append(delayed(score_market)(market, cases, held_out, python))
    print(f"Learned on {len(markets)} markets, and scored on {len(jobs)} logs\n")
    print_tables([row for rows in Parallel(arguments.jobs)(jobs) for row in rows])


if __name__ == "__main__":
    main()
