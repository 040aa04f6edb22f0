"""Score each kind of evidence on markets whose true shares are known.

Each source is scored with the prior learned on the others. FOLDER is as for learn_prior.py.
"""

import argparse
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from pse_torch.data.dataset import amounts_of
from pse_torch.data.sources import Dataset
from pse_torch.evaluation.markets import Market, read_markets
from pse_torch.evaluation.prior_learning import fit_market, inputs_of, learn_prior
from pse_torch.evaluation.scores import rank_correlation
from pse_torch.evaluation.tables import as_markdown
from pse_torch.legacy.first_rule import FirstEvidence, FirstRule, calibrate
from pse_torch.legacy.settings import FirstSettings
from pse_torch.options import FitOptions
from pse_torch.reading.panel import Panel
from pse_torch.shares.belief import Discrepancy, Rule
from pse_torch.shares.evidence import Evidence
from pse_torch.shares.evidence.market_share import MarketShare
from pse_torch.shares.evidence.own_share import MeanShare, PooledShare
from pse_torch.shares.evidence.panel import PanelShares
from pse_torch.shares.figures import Figures, share_figures
from pse_torch.shares.groups import groupings
from pse_torch.shares.market_fit import MarketFit
from pse_torch.shares.prior import MarketPrior
from pse_torch.shares.spend import Basket, Spend
from pse_torch.shares.timing_rule import PlainRule
from pse_torch.timing.fit import Problem, fit_timing

PANEL = 100
FEWEST = 10  # users in a group that is scored
BY_SOURCE = ("level error", "ratio", "elsewhere off by", "users covered", "groups covered")
FACTORS = ["elsewhere off by", "spend off by"]  # averaged as logs


@dataclass(frozen=True)
class Trial:
    """One market, with a prior that has not seen its source."""

    market: Market
    prior: MarketPrior

    def figures(self, rule: Rule, inputs: pd.DataFrame, exact: list[str]) -> Figures:
        market, amounts = self.market, amounts_of(self.market.log)
        basket = (
            None if market.spend_elsewhere is None else Basket.of(Dataset(market.log), self.prior)
        )
        spend = basket and amounts is not None and Spend.of(market.timeline, amounts, basket)
        return share_figures(rule, inputs, inputs, market.visits, spend or None, exact=exact)

    def ours(self, outside: Evidence, with_size: bool = False) -> dict[str, Any]:
        inputs = inputs_of(self.market, with_size)
        fit = MarketFit.of(inputs, self.market.visits, self.prior, outside.panel is not None)
        figures = self.figures(fit.rule(outside), inputs, list(outside.exact))
        return self.scores(figures.users, outside.panel, figures.groups)

    def first(self, outside: Evidence) -> dict[str, Any]:
        """The first rule has no whole-market figure, so one is given to it as the mean."""
        market, panel = self.market, outside.panel
        kind, figure = next(iter(outside.figures.items()), ("mean", None))
        known = panel and pd.Series(panel.shares, panel.positions)
        evidence = FirstEvidence(figure, kind.replace("market", "mean"), known)
        settings, unused = FirstSettings(basis="summaries"), np.full(len(market.visits), 0.5)
        rule, _ = calibrate(market.summaries, unused, market.visits, evidence, [], settings)
        figures = self.figures(FirstRule(Discrepancy(), calibration=rule), market.summaries, [])
        return self.scores(figures.users, panel)

    def timing(self) -> dict[str, Any]:
        """The first rule with no evidence: the timing model, widened."""
        market = self.market
        quick = {"sampler": {"steps": 60, "chains": 2}, "trainer": {"threads": 1}}
        options = FitOptions.from_keywords({"model": {"lapse": False}, **quick})
        estimates = fit_timing(Problem.of(Dataset(market.log), options)).estimates
        rule = PlainRule(Discrepancy(), margin=FirstSettings().timing_margin)
        return self.scores(self.figures(rule, estimates, []).users)

    def constant(self, share: float | np.ndarray, panel: Panel | None = None) -> dict[str, Any]:
        elsewhere = self.market.visits * (1 / np.clip(share, 0.01, 1) - 1)
        return self.scores(pd.DataFrame({"pse": share, "visits_elsewhere": elsewhere}), panel)

    def group_averages(self, panel: Panel) -> dict[str, Any]:
        codes = groupings(self.market.visits)["visits"].codes
        means = pd.Series(panel.shares).groupby(codes[panel.positions]).mean()
        return self.constant(means.reindex(codes).fillna(panel.mean).to_numpy(), panel)

    def scores(
        self, users: pd.DataFrame, panel: Panel | None = None, groups: pd.DataFrame | None = None
    ) -> dict[str, Any]:
        """Errors leave out the users in a panel, unless it holds them all."""
        market, truth = self.market, pd.Series(self.market.shares)
        unseen = truth if panel is None else truth.drop(panel.positions)
        rest = users.loc[unseen.index] if len(unseen) else users
        unseen = truth[rest.index]
        codes = groupings(market.visits)["visits"].codes
        true_groups = truth.groupby(codes).mean()
        scored = (truth.groupby(codes).size() >= FEWEST).to_numpy()
        misses = (rest["pse"] - unseen).groupby(codes[rest.index])
        elsewhere = users["visits_elsewhere"]
        found: dict[str, Any] = {
            "level error": abs(users["pse"].mean() - truth.mean()),
            "ratio": np.sqrt(np.mean((rest["pse"] - unseen) ** 2) / unseen.var(ddof=0)),
            "elsewhere off by": abs(np.log(elsewhere.sum() / market.elsewhere.sum())),
            "elsewhere rank": rank_correlation(elsewhere, pd.Series(market.elsewhere)),
            "group error": misses.mean()[misses.size() >= FEWEST].abs().mean(),
        }
        if "pse_low" in rest:
            covered = unseen.between(rest["pse_low"] - 1e-9, rest["pse_high"] + 1e-9)
            found["users covered"] = covered.mean()
            found["user width"] = (rest["pse_high"] - rest["pse_low"]).mean()
        if "spend" in users and (spend := market.spend_elsewhere) is not None:
            found["spend off by"] = abs(np.log(users["spend_elsewhere"].sum() / spend.sum()))
            ends = users["spend_elsewhere_low"], users["spend_elsewhere_high"]
            found["spend covered"] = pd.Series(spend.round(6)).between(*ends).mean()
        if groups is not None:
            low, high = groups[["pse_low", "pse_high"]].to_numpy()[1:][scored].T
            found["groups covered"] = true_groups[scored].between(low, high).mean()
            found["group width"] = (high - low).mean()
            ends = groups["visits_elsewhere_low"][0], groups["visits_elsewhere_high"][0]
            found["total covered"] = ends[0] - 0.5 <= market.elsewhere.sum() <= ends[1] + 0.5
        return found

    def rows(self, panels: int, with_timing: bool) -> Iterator[tuple[str, str, dict[str, Any]]]:
        market, shares = self.market, self.market.shares
        yield "None", "market", self.ours(Evidence())
        yield "None", "a half for all", self.constant(0.5)
        if with_timing:
            yield "None", "first", self.timing()
        for name, kind, figure in (
            ("Whole-market share", MarketShare, market.whole_market),
            ("Pooled share", PooledShare, market.pooled),
            ("Mean share", MeanShare, float(shares.mean())),
        ):
            if figure is not None:
                yield name, "market", self.ours(Evidence.of(kind(figure)))
                yield name, "first", self.first(Evidence.of(kind(figure)))
                yield name, "that for all", self.constant(figure)
        if market.size is not None:
            name, mean = f"Mean and size, {market.source}", Evidence.of(MeanShare(shares.mean()))
            yield name, "market", self.ours(mean, with_size=True)
            yield name, "first", self.first(mean)
            yield name, "that for all", self.constant(shares.mean())
        if len(shares) < 1.25 * PANEL:
            return
        for seed in range(panels):
            asked = np.sort(np.random.default_rng(seed).permutation(len(shares))[:PANEL])
            panel = Panel.of_shares(asked, shares[asked])
            yield "Panel of 100", "market", self.ours(Evidence.of(PanelShares(panel)))
            yield "Panel of 100", "first", self.first(Evidence.of(PanelShares(panel)))
            yield "Panel of 100", "its group means", self.group_averages(panel)
        everyone = Panel.of_shares(np.arange(len(shares)), shares)
        yield "Every label", "market", self.ours(Evidence.of(PanelShares(everyone)))


def score_market(trial: Trial, panels: int, with_timing: bool) -> list[dict[str, Any]]:
    where = {"source": trial.market.source, "name": trial.market.name}
    rows = trial.rows(panels, with_timing)
    return [{"Evidence": name, "Rule": rule, **where, **scores} for name, rule, scores in rows]


def print_tables(rows: list[dict[str, Any]]) -> None:
    """Markets are averaged within a source, and then the sources."""
    keys = ["Evidence", "Rule", "source", "name"]
    markets = pd.DataFrame(rows).set_index(keys).astype(float).groupby(keys, sort=False).mean()
    sources = markets.groupby(keys[:3], sort=False).mean()
    overall = sources.groupby(keys[:2], sort=False).mean()
    for table in (sources, overall):
        table[FACTORS] = np.exp(table[FACTORS])
    tables = {"All sources": overall}
    tables |= {name: sources[name].unstack(sort=False) for name in BY_SOURCE}
    for title, table in tables.items():
        shown = table.dropna(how="all").map("{:.3f}".format, na_action="ignore")
        print(f"### {title}\n\n{as_markdown(shown.reset_index())}\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--panels", type=int, default=20, help="drawn for a source of few markets")
    parser.add_argument(
        "--timing-fits", type=int, default=3, help="markets a source, evenly spaced"
    )
    parser.add_argument("--jobs", type=int, default=1)
    arguments = parser.parse_args()
    fits = [fit_market(market) for market in read_markets(arguments.folder)]
    jobs = []
    for source in dict.fromkeys(fit.market.source for fit in fits):
        prior = learn_prior([fit for fit in fits if fit.market.source != source])
        held = [fit.market for fit in fits if fit.market.source == source]
        timed = np.linspace(0, len(held) - 1, arguments.timing_fits).round()
        panels = arguments.panels if len(held) < 20 else 1 + arguments.panels // 10
        for place, market in enumerate(held):
            jobs.append(delayed(score_market)(Trial(market, prior), panels, place in timed))
    print(f"{len(jobs)} markets\n")
    print_tables([row for rows in Parallel(arguments.jobs)(jobs) for row in rows])


if __name__ == "__main__":
    main()
