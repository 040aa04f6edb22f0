"""Who is told what of the shares, and how the kinds of evidence are found."""

import re
import sys

import pandas as pd
import pytest

import pse_torch
from pse_torch.notices import Audience
from pse_torch.shares import evidence

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ANALYSTS_WORDS = r"\w=|\w_\w|panel|prior|timing model"


def notices(model):
    return {notice.code: notice for notice in model.notices}


@pytest.mark.parametrize(
    ("code", "options"),
    [
        ("no_evidence", {}),
        ("no_index", {"period": "month"}),
        ("rate_too_low", {"category_rate": 1.1}),
        ("rate_too_high", {"category_rate": 1e5}),
        ("panel_contradicts", {"panel": 0.9, "pse_agg": 0.1}),
        ("evidence_disagrees", {"panel": 0.9, "category_rate": 2000}),
    ],
)
def test_a_director_is_told_in_plain_words(small, code, options):
    if "panel" in options:
        asked = small.log["user_id"].unique()[:60]
        options = options | {"panel": pd.Series(options["panel"], asked)}
    notice = notices(pse_torch.estimate_shares(small.log, **options))[code]
    assert notice.audience is Audience.DIRECTOR
    assert not re.search(ANALYSTS_WORDS, notice.brief)


def test_an_unused_size_is_for_the_analyst_alone(small):
    model = pse_torch.estimate_shares(small.log.assign(staff=3), size="staff")
    assert notices(model)["size_unused"].audience is Audience.ANALYST


def test_the_kinds_go_from_the_surest():
    names = [kind.name for kind in evidence.KINDS]
    known = ["mean", "pooled", "panel", "category_rate", "market"]
    assert [name for name in names if name in known] == known
    assert len({kind.rank for kind in evidence.KINDS}) == len(set(names)) == len(names)


def test_a_new_file_is_a_new_kind_in_the_place_of_its_rank(tmp_path, monkeypatch):
    (tmp_path / "hearsay.py").write_text(
        "from pse_torch.shares.evidence.own_share import MeanShare, OwnShare\n"
        "class Hearsay(OwnShare):\n"
        "    name, words, rank = 'hearsay', 'what people say', MeanShare.rank + 1\n"
    )
    monkeypatch.setattr(evidence, "__path__", [*evidence.__path__, str(tmp_path)])
    names = [kind.name for kind in evidence._find_kinds()]
    del sys.modules[f"{evidence.__name__}.hearsay"]
    assert names[:3] == ["mean", "hearsay", "pooled"] and len(names) == len(evidence.KINDS) + 1
