"""Shares as a stage of their own: `estimate_shares`, and ``sampler=none``."""

import json
import subprocess
import sys

import pandas as pd
import pytest

import pse_torch
from pse_torch.report.sweep_results import write_results

pytestmark = pytest.mark.usefixtures("no_backtests")


@pytest.mark.parametrize("evidence", ["none", "pse_agg", "panel"])
def test_they_are_a_fits_where_the_log_does_not_bear_the_timing_model_out(
    small, quick_fit, evidence
):
    given = {"none": {}, "pse_agg": {"pse_agg": 0.3}, "panel": {"panel": small.truth["pse"][:60]}}
    options = {"features": ["loyalty"], "groups": ["loyalty"], **given[evidence]}
    alone, fitted = pse_torch.estimate_shares(small.log, **options), quick_fit(small.log, **options)
    assert {"pse_high", "visits_elsewhere", "loyalty"} < set(alone.users)
    pd.testing.assert_frame_equal(alone.users, fitted.users[list(alone.users)])
    pd.testing.assert_frame_equal(alone.groups, fitted.groups[list(alone.groups)])
    assert alone.metrics["mean_pse"] == fitted.metrics["mean_pse"]


def test_lightning_is_never_imported(small, tmp_path):
    small.log.to_csv(tmp_path / "log.csv", index=False)
    program = (
        "import sys, pse_torch; model = pse_torch.estimate_shares('log.csv', pse_agg=0.3); "
        "model.score('log.csv'); assert not [name for name in sys.modules if 'lightning' in name]"
    )
    subprocess.run([sys.executable, "-W", "ignore", "-c", program], cwd=tmp_path, check=True)


def test_a_run_folder_has_a_report_and_a_model_that_scores(small, tmp_path):
    model = pse_torch.estimate_shares(small.log, suppression=0.3, run_dir=tmp_path / "0")
    page = (tmp_path / "0" / "report.html").read_text()
    assert "No timing model was fitted" in page and "Convergence" not in page
    metrics = json.loads((tmp_path / "0" / "metrics.json").read_text())
    assert metrics["diagnostics"] is None and list(metrics["scores"]) == ["pse"]
    assert "none" in write_results(tmp_path, tmp_path)
    loaded = pse_torch.load(tmp_path / "0" / "model.pt")
    pd.testing.assert_frame_equal(loaded.score(small.log), model.score(small.log))
    with pytest.raises(pse_torch.InputError, match="no draws"):
        loaded.to_arviz()


@pytest.mark.parametrize(
    "options",
    [{"holdout": 9}, {"calibrate": False}, {"calibration": {"rule": "first"}}, {"sampler": "mcmc"}],
)
def test_what_needs_the_timing_model_is_refused(small, options):
    with pytest.raises(pse_torch.InputError, match="sampler"):
        pse_torch.estimate_shares(small.log, **options)


def test_laplace_imports_nothing_that_only_the_chains_need(small, tmp_path):
    small.log.to_csv(tmp_path / "log.csv", index=False)
    program = (
        "import sys, pse_torch; pse_torch.fit('log.csv', sampler='laplace', backtests=0); "
        "slow = {'pytorch_lightning', 'arviz_stats', 'scipy.stats', 'matplotlib'}; "
        "assert not slow & set(sys.modules); import pse_torch.run_folder; "
        "assert 'pytorch_lightning' not in sys.modules"
    )
    subprocess.run([sys.executable, "-W", "ignore", "-c", program], cwd=tmp_path, check=True)
