import pytest

from pse_torch.data.simulate import simulate


@pytest.fixture(scope="session")
def tiny():
    return simulate(users=40, days=60, seed=1).log


@pytest.fixture(scope="session")
def usual(tiny, quick_fit):
    """The fit in plain surroundings."""
    return quick_fit(tiny, pse_agg=0.3)


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setattr("pse_torch.run_folder.all_figures", lambda run: {})
    monkeypatch.setattr("pse_torch.run_folder.render", lambda run, figures: "")
