"""pse-campaign, with files as spreadsheets save them."""

import numpy as np
import pandas as pd
from filelock import FileLock

import pse_torch
from pse_torch.locks import RUN_LOCK


def test_it_draws_and_measures_and_never_replaces_the_arms(call, tmp_path):
    ids, random = ["=1+1", "Zoë", *(f"{n:04}" for n in range(198))], np.random.default_rng(0)
    dates = random.choice(pd.date_range("2024-01-01", "2024-12-31"), 3000)
    log = pd.DataFrame({"customer": ids * 15, "date": dates, "amount": random.gamma(3, 9, 3000)})
    log.round(2).to_csv("log.csv", index=False)
    pd.DataFrame({"user_id": ids[1:], "list": "keep"}).to_excel("lists.xlsx", index=False)
    pd.DataFrame({"Customer": ids}).to_csv("users.csv", index=False, encoding="utf-16", sep="\t")
    common = "data.path=log.csv", "hydra.run.dir=out"
    draw = *common, "data.end=2024-09-30", "control=30%"
    assert "140 treated users" in call("campaign", *draw, "users=users.csv").stdout
    arms = tmp_path / "out" / "arms.csv"
    written = arms.read_bytes()
    assert b"'=1+1," in written and b"\r\n0007," in written
    assert "arms.csv exists" in call("campaign", *draw, "users=lists.xlsx", fails=True).stderr

    # Saved again by a spreadsheet, which drops zeros and has its own separator and encoding.
    table = pd.read_csv(arms, dtype=str)
    table["user_id"] = table["user_id"].str.replace(r"^0+(?=\d)", "", regex=True)
    table.to_csv("saved.csv", index=False, sep=";", encoding="cp1252")
    measure = *common, "arms=saved.csv", "start=2024-10-01"
    with FileLock(tmp_path / "out" / RUN_LOCK):
        assert "Another run" in call("campaign", *measure, fails=True).stderr
    assert "lacks the user" not in call("campaign", *measure).stdout
    expected = pse_torch.measure_campaign("log.csv", arms, "2024-10-01").lift
    pd.testing.assert_frame_equal(pd.read_csv("out/lift.csv"), expected)
    assert arms.read_bytes() == written and (tmp_path / "out" / "campaign.html").exists()
    assert "Give users=FILE" in call("campaign", *common, fails=True).stderr
    assert "start is needed" in call("campaign", *common, "arms=saved.csv", fails=True).stderr
