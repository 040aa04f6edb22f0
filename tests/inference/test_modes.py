"""The search for a second mode, on posteriors whose modes are known."""

import pytest
import torch

import pse_torch
from pse_torch.data.sources import load_log
from pse_torch.inference.modes import find_modes
from pse_torch.inference.posterior import Evaluation, Posterior
from pse_torch.inference.start import Laplace, neutral_position
from pse_torch.model.hierarchy import Hierarchy
from pse_torch.model.rules import QUADRATURES
from pse_torch.options import FitOptions
from pse_torch.timing.fit import Problem

STEADY, BURSTY, SD = (-0.8, -1.0), (1.5, -2.5), 0.2


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize(
    ("lead", "expected"),
    [(1, [BURSTY, STEADY]), (-1, [STEADY, BURSTY]), (9, [BURSTY]), (-9, [STEADY])],
)
def test_modes_of_any_weight_are_found_the_heavier_first(small, seed, lead, expected):
    job = Problem.of(load_log(small.log, {}), FitOptions()).sampling
    hierarchy = Hierarchy(job.columns.used, job.prior, lapse=True, leaves_between=True)
    centres = neutral_position(Posterior(hierarchy, job.likelihood), job.users).repeat(2, 1)
    centres[:, :2] = torch.tensor([STEADY, BURSTY])

    class TwoNormals(Posterior):
        """The bursty one has ``exp(lead)`` times the mass."""

        def __call__(self, positions, *_, **__):
            misses = (centres - positions[:, None]) / SD
            terms = torch.tensor([0, lead]) - misses.square().sum(2) / 2
            gradient = (terms.softmax(1)[..., None] * misses).sum(1) / SD
            return Evaluation(terms.logsumexp(1), terms.logsumexp(1), gradient)

    posterior, users = TwoNormals(hierarchy, job.likelihood), job.users.take(torch.arange(10))
    modes = find_modes(posterior, users, len(users), seed, QUADRATURES["small"])
    found = torch.stack([mode.position[:2] for mode in modes]).float()
    torch.testing.assert_close(found, torch.tensor(expected), atol=SD / 2, rtol=0)


def test_chains_start_at_both_modes_and_the_run_says_so(small, monkeypatch):
    def with_a_second(*given):
        (first,) = find_modes(*given)
        further = first.position.clone()
        further[0] += 3
        return [Laplace(position, first.root / 10) for position in (first.position, further)]

    monkeypatch.setattr("pse_torch.inference.adjusted.find_modes", with_a_second)
    with pytest.warns(UserWarning, match="has two modes"):
        model = pse_torch.fit(small.log, sampler={"steps": 4, "chains": 4}, backtests=0)
    assert model.metrics["diagnostics"]["modes"] == 2
    starts = model.draws.groupby("chain")["gamma[intercept]"].first()
    assert starts[1::2].min() > starts[::2].max() + 1
