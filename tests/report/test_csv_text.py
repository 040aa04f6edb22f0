"""The quick CSV writer, against pandas' own."""

import numpy as np
import pandas as pd

from pse_torch.report import csv_text


def test_it_writes_what_pandas_does(tmp_path, monkeypatch):
    monkeypatch.setattr(csv_text, "ROWS_AT_ONCE", 4)
    table = pd.DataFrame(
        {
            "id, or name": ["007", 'say "x"', "a,b", "two\rlines", "März", None],
            "visits": [1, 2, 3, 4, 5, 10**12],
            "share": [0.1 + 0.2, 1 / 3, np.nan, 0, 1, -123456.789012],
        }
    )
    csv_text.write_csv(tmp_path / "t.csv", table)
    expected = table.to_csv(index=False, float_format="%.9g", lineterminator="\r\n")
    assert (tmp_path / "t.csv").read_bytes().decode() == expected


def test_extreme_numbers_keep_their_digits(tmp_path):
    values = [1.23456789e-12, 1234567890.12, 1e300, np.inf]
    csv_text.write_csv(tmp_path / "t.csv", pd.DataFrame({"x": values}))
    np.testing.assert_allclose(pd.read_csv(tmp_path / "t.csv")["x"], values, rtol=1e-12)
