"""Score the share of wallet, and competitors' parts, on markets whose truth is known.

Each source is scored with what was learned on the others. FOLDER is as for learn_prior.py.
"""

import argparse
import warnings
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from benchmark_shares import FEWEST, PANEL, Case, Row, covered, log_of
from measure import using_prior

import pse_torch
from pse_torch.evaluation.markets import Market, read_markets, some_of_each, source_weights
from pse_torch.evaluation.prior_learning import fit_market, learn_prior
from pse_torch.evaluation.tables import as_markdown
from pse_torch.shares.competitors import SCORED, Spread, split_elsewhere
from pse_torch.shares.groups import groupings

PART_SDS, AMOUNT_SDS = np.arange(0, 0.12, 0.01), np.arange(0, 1.01, 0.1)  # that are tried


def spend_here(market: Market) -> np.ndarray:
    assert market.dataset.amounts is not None
    return np.bincount(market.dataset.timeline.owner, np.nan_to_num(market.dataset.amounts)).clip(0)


@cache
def _providers(path: Path) -> pd.DataFrame:
    rows = pd.read_csv(path, dtype={"user_id": str, "category": str, "provider": str})
    return rows.assign(visits=1).rename(columns={"amount": "spend"})


def providers_of(market: Market, folder: Path) -> tuple[str, pd.DataFrame, pd.DataFrame] | None:
    """The firm, and each provider's visits and spend: by everyone, and by the firm's users."""
    if "/" not in market.name:
        return None
    file, _, rest = market.name.partition("/")
    category, _, firm = rest.rpartition("/")
    rows = _providers(folder / "markets" / f"{file}.csv.gz")
    rows = rows[rows["category"] == category]
    sums = [name for name in ("visits", "spend") if name in rows]
    whole = rows.groupby("provider")[sums].sum()
    own = rows[rows["user_id"].isin(market.dataset.timeline.ids)].groupby("provider")[sums].sum()
    return firm, whole, own.reindex(whole.index, fill_value=0).drop(firm)


def wallet_cases(market: Market, folder: Path, panels: int) -> Iterator[Case]:
    """A case's constant is the figure given, the plain ratio, or the answers' weighted mean."""
    here, money = spend_here(market), {"share_of": "spend"}
    whole = here + market.spend_elsewhere
    shares = np.divide(here, whole, out=np.zeros(len(here)), where=whole > 0)
    pooled, mean = here.sum() / whole.sum(), shares.mean()
    options: dict[str, Any]
    yield Case("None", {}, 0.5)
    for days, rate in list(market.rates.items())[:1]:
        options = {"category_rate": rate, "category_rate_days": days}
        yield Case("Category rate", options, min(market.visits.mean() / rate, 1))
    of_visits = {"pse_agg": market.pooled, "pse_agg_kind": "pooled"}
    yield Case("Pooled share of visits", of_visits, market.pooled)
    if providers := providers_of(market, folder):
        firm, totals, _ = providers
        share = totals["spend"][firm] / totals["spend"].sum()
        options = {"pse_agg": share, "pse_agg_kind": "market", **money}
        yield Case("Market share by value", options, share)
    yield Case("Mean share of spend", {"pse_agg": mean, **money}, mean)
    options = {"pse_agg": pooled, "pse_agg_kind": "pooled", **money}
    yield Case("Pooled share of spend", options, pooled)
    for seed in range(panels if len(here) >= 1.25 * PANEL else 0):
        asked = np.random.default_rng([seed, len(here), 1]).permutation(np.flatnonzero(here))[
            :PANEL
        ]
        users = pd.DataFrame({"user_id": market.dataset.timeline.ids[asked]})
        answers = shares[asked].round(1) if seed % 2 else shares[asked]
        name = "100 answers, to the nearest tenth" if seed % 2 else "100 answers in money"
        options = {"panel": users.assign(share_of_wallet=answers), **money}
        yield Case(name, options, np.average(answers, weights=whole[asked]))


def wallet_scores(market: Market, case: Case) -> Row:
    groups = pse_torch.estimate_shares(log_of(market), **case.options).table("groups")
    by_visits = groupings(market.visits)["visits"]
    users = pd.DataFrame({"here": spend_here(market), "away": market.spend_elsewhere})
    sums = users.groupby(np.array(by_visits.labels)[by_visits.codes]).sum()
    everyone, true = groups.iloc[0], users["here"].sum() / users.to_numpy().sum()
    rows = groups[1:][groups["users"][1:].between(FEWEST, len(users) - FEWEST)]
    of_groups = rows["group"].map(sums["here"] / sums.sum(axis=1))
    width = everyone["spend_share_high"] - everyone["spend_share_low"]
    return {
        "error": abs(everyone["spend_share"] - true),
        "baseline's": abs(case.constant - true),
        "covered": covered(true, everyone, "spend_share"),
        "width": width,
        "group error": (rows["spend_share"] - of_groups).abs().mean(),
        "group baseline's": (case.constant - of_groups).abs().mean(),
        "groups covered": covered(of_groups, rows, "spend_share"),
        "mean share of visits covered": covered(market.shares.mean(), everyone, "pse"),
        "visits covered": covered(market.elsewhere.sum(), everyone, "visits_elsewhere"),
    }


class Rivals:
    """One market's competitors, with their whole-market shares of visits and the truth."""

    def __init__(self, market: Market, whole: pd.DataFrame, true: pd.DataFrame) -> None:
        self.market, self.true = market, true
        self.shares = (whole["visits"][true.index] / whole["visits"].sum()).to_dict()
        self.exact: dict[str, Any] = {"users": len(market.visits)}
        for name, total in true.sum().items():
            self.exact |= {f"{name}_elsewhere{end}": total for end in ("", "_low", "_high")}

    def scores(self, everyone: dict[str, Any], spread: Spread) -> Row:
        table = split_elsewhere(self.shares, everyone, spread).head(SCORED).set_index("competitor")
        true = self.true.loc[table.index]
        parts = true["visits"] / self.true["visits"].sum()
        return {
            "error": (table["part"] - parts).abs().mean(),
            "even split's": (1 / len(self.shares) - parts).abs().mean(),
            "parts covered": covered(parts, table, "part"),
            "width": (table["part_high"] - table["part_low"]).mean(),
            **{f"{name} covered": covered(true[name], table, name) for name in true},
        }


def coverages(rivals: list[Rivals], spreads: list[Spread], name: str) -> np.ndarray:
    """[markets, spreads], with the totals elsewhere known."""
    return np.array([[x.scores(x.exact, one).get(name, np.nan) for one in spreads] for x in rivals])


def learn_spreads(rivals: list[Rivals]) -> dict[str, Spread]:
    """Those whose ranges come nearest to holding 90%: without each source, and with all ("")."""
    sources = np.array([one.market.source for one in rivals])
    weights = source_weights([one.market for one in rivals])

    def best(held: np.ndarray, without: str) -> int:
        kept = (sources != without) & np.isfinite(held[:, 0])
        return int(np.abs(np.average(held[kept], 0, weights[kept]) - 0.9).argmin())

    of_parts = coverages(rivals, [Spread(sd, 0) for sd in PART_SDS], "parts covered")
    parts = {name: float(PART_SDS[best(of_parts, name)]) for name in ["", *set(sources)]}
    of_spend = {
        part: coverages(rivals, [Spread(part, sd) for sd in AMOUNT_SDS], "spend covered")
        for part in set(parts.values())
    }
    return {x: Spread(sd, float(AMOUNT_SDS[best(of_spend[sd], x)])) for x, sd in parts.items()}


def rival_scores(rivals: Rivals, spread: Spread) -> Iterator[Row]:
    yield {"Evidence": "Totals known", **rivals.scores(rivals.exact, spread)}
    days, rate = next(iter(rivals.market.rates.items()))
    log = log_of(rivals.market)
    model = pse_torch.estimate_shares(log, category_rate=rate, category_rate_days=days)
    everyone = model.table("groups").iloc[0].to_dict()
    yield {"Evidence": "Category rate", **rivals.scores(everyone, spread)}


def print_tables(title: str, rows: list[Row]) -> None:
    """Markets are averaged within a source, and then the sources."""
    sources = pd.DataFrame(rows).groupby(["Evidence", "source"]).mean()
    for name, table in {title: sources.groupby("Evidence").mean(), "By source": sources}.items():
        shown = table.map("{:.3f}".format, na_action="ignore")
        print(f"### {name}\n\n{as_markdown(shown.reset_index())}\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--markets", type=int, default=8, help="a source, evenly spaced")
    parser.add_argument("--panels", type=int, default=40, help="a source, shared by its markets")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    markets = read_markets(arguments.folder)
    fits, scored = [fit_market(x) for x in markets], some_of_each(markets, arguments.markets)
    seen = ((market, providers_of(market, arguments.folder)) for market in scored)
    rivals = [Rivals(market, *found[1:]) for market, found in seen if found]
    spreads, of_wallet, of_rivals = learn_spreads(rivals), [], []
    for source in dict.fromkeys(market.source for market in scored):
        priced = [x for x in scored if x.source == source and x.spend_elsewhere is not None]
        named = [one for one in rivals if one.market.source == source]
        if not priced and not named:
            continue
        with using_prior(learn_prior([fit for fit in fits if fit.market.source != source])):
            for market in priced:
                panels = 2 * max(1, arguments.panels // len(priced) // 2)
                for case in wallet_cases(market, arguments.folder, panels):
                    where = {"Evidence": case.evidence, "source": source}
                    of_wallet.append(where | wallet_scores(market, case))
            for one in named:
                of_rivals += [{"source": source, **x} for x in rival_scores(one, spreads[source])]
    print_tables("Share of wallet", of_wallet)
    print_tables("Competitors' parts", of_rivals)
    print(f"Learned on all sources: {spreads['']}")


if __name__ == "__main__":
    main()
