"""Saved models of formats 1 to 3, as today's format would hold them."""

from dataclasses import asdict
from typing import Any

import numpy as np

from pse_torch.legacy.first_rule import LEVEL_SD, OTHER_GROUP_SD, FirstRule
from pse_torch.notices import Notice
from pse_torch.shares.belief import Z_90, Discrepancy
from pse_torch.shares.timing_rule import PlainRule
from pse_torch.timing.model import TimingModel

# Format 1 kept its warnings as one list of sentences. Those of the timing fit begin like this.
OF_TIMING = ("The sampler has not", "Users differ so widely", "Only ")
# Up to format 3 a caveat was a sentence alone. By how one begins: its code, and a director's words.
ROUGH = "The forecast is from a rough calculation. Ask for the full one before you act."
GUESSED = "With no outside evidence, the level of the shares is a guess. Go by its range."
CODES = {
    "With no outside evidence, the level of the shares is": ("no_evidence", GUESSED),
    "With no outside evidence": ("no_evidence_timing", GUESSED),
    "The sampler has not": ("not_converged", ROUGH),
    "sampler=laplace": ("approximate", ROUGH),
    "data.size": ("size_unused", ""),
    "": ("saved_caveat", ""),
}


def upgraded(saved: dict[str, Any], version: int) -> dict[str, Any]:
    """What `State.from_dict` takes."""
    for migration in (_from_format_1, _from_format_2, _from_format_3)[version - 1 :]:
        saved = migration(saved)
    return saved


def _from_format_1(saved: dict[str, Any]) -> dict[str, Any]:
    settings = {**saved["timing"]["settings"], "fewest_draws": 16}
    timing = {**saved["timing"], "settings": settings, "lapse": None}
    kept = [text for text in saved["caveats"] if text.startswith(OF_TIMING)]
    return {**saved, "timing": timing, "rule": None, "basket": None, "timing_caveats": kept}


def _from_format_2(saved: dict[str, Any]) -> dict[str, Any]:
    """With no rule, its shares came from its calibration, or else from the timing model."""
    sd, margin = TimingModel.from_dict(saved["timing"]).level_sd, saved["margin"]
    level = LEVEL_SD if saved["calibration"] else float(np.hypot(sd, margin / Z_90))
    plain = {"doubt": asdict(Discrepancy(level, sd, OTHER_GROUP_SD)), "margin": margin}
    rule = [PlainRule.__name__, plain]
    if saved["calibration"]:
        rule = [FirstRule.__name__, {**plain, "calibration": saved["calibration"]}]
    new = {"rule": saved["rule"] or rule, "coding": saved["timing"]["coding"], "group_effects": {}}
    return saved | new | {"fitted_log": None, "by_category": {}, "spending": None}


def _from_format_3(saved: dict[str, Any]) -> dict[str, Any]:
    caveats = {name: list(map(_coded, saved[name])) for name in ("caveats", "timing_caveats")}
    by_category = {name: _from_format_3(one) for name, one in saved["by_category"].items()}
    return saved | caveats | {"by_category": by_category}


def _coded(text: str) -> dict[str, str]:
    code, brief = next(found for start, found in CODES.items() if text.startswith(start))
    return Notice(code, text, brief).to_dict()
