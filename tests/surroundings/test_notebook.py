"""A fit in a process that has its own habits, and goes on afterwards."""

import signal
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import torch

import pse_torch
from pse_torch.inference.chains import Chains
from pse_torch.options import CalibrationOptions


@pytest.mark.parametrize(
    "options",
    [
        {"calibration": {"visits_slope": np.float64(0.3), "pooled_shift": Fraction(21, 25)}},
        {"calibration": CalibrationOptions(visits_slope=np.float64(0.3))},
        {"precision": np.int64(32), "iet": np.str_("erlang2"), "visit": np.str_("day")},
    ],
)
def test_numpy_options_save_a_model_that_loads(options, tiny, quick_fit, tmp_path):
    model = quick_fit(tiny, pse_agg=np.float64(0.3), **options)
    model.save(tmp_path / "model.pt")
    pd.testing.assert_frame_equal(pse_torch.load(tmp_path / "model.pt").score(tiny), model.users)


@pytest.fixture
def float64():
    torch.set_default_dtype(torch.float64)
    yield
    torch.set_default_dtype(torch.float32)


@pytest.mark.parametrize("mode", [torch.no_grad, torch.inference_mode])
def test_the_callers_torch_modes_neither_count_nor_change(
    mode, tiny, usual, quick_fit, float64, tmp_path
):
    with mode():
        quick_fit(tiny, pse_agg=0.3).save(tmp_path / "model.pt")
        users = pse_torch.load(tmp_path / "model.pt").score(tiny)
        assert not torch.is_grad_enabled() and torch.get_default_dtype() == torch.float64
    pd.testing.assert_frame_equal(users, usual.users, check_exact=True)


def test_no_signal_is_touched(tiny, quick_fit, monkeypatch):
    """Setting one even to what Python takes it to be removes a C handler, as faulthandler's."""
    touched = []
    monkeypatch.setattr(signal, "signal", lambda number, handler: touched.append(number))
    quick_fit(tiny).score(tiny)
    assert touched == []


def test_ctrl_c_is_a_keyboard_interrupt_and_works_again(tiny, quick_fit, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(Chains, "finish_step", interrupt)
    before = signal.signal(signal.SIGINT, interrupt)
    try:
        with pytest.raises((KeyboardInterrupt, SystemExit)) as raised:
            quick_fit(tiny)
        assert (raised.type, signal.getsignal(signal.SIGINT)) == (KeyboardInterrupt, interrupt)
    finally:
        signal.signal(signal.SIGINT, before)


def test_a_fit_runs_in_a_thread(tiny, usual, quick_fit):
    with ThreadPoolExecutor(1) as pool:
        model = pool.submit(quick_fit, tiny, pse_agg=0.3).result()
    pd.testing.assert_frame_equal(model.users, usual.users)
