"""The order in which columns were released. A new column needs no line here: it goes last."""

from collections.abc import Sequence

BEFORE_LABELS = (
    *("user_id", "visits", "pse", "pse_low", "pse_high", "pse_timing", "iet_focal", "iet_all"),
    *("visits_elsewhere", "beta", "phi", "lambda", "visits_elsewhere_low", "visits_elsewhere_high"),
    *("spend", "spend_elsewhere", "spend_share", "spend_elsewhere_low", "spend_elsewhere_high"),
    *("p_active", "visits_next", "visits_next_low", "visits_next_high", "days_to_next"),
)
AFTER_LABELS = (
    *("p_return", "spend_next", "spend_next_low", "spend_next_high", "value", "spend_at_risk"),
    "last_visit",
)
GROUP_COLUMNS = (
    *("by", "group", "users", "visits", "pse", "pse_low", "pse_high"),
    *("visits_elsewhere", "visits_elsewhere_low", "visits_elsewhere_high"),
    *("spend", "spend_elsewhere", "spend_elsewhere_low", "spend_elsewhere_high", "spend_share"),
    *("users_active", "visits_next", "pse_vs_rest", "pse_vs_rest_low", "pse_vs_rest_high"),
    *("visits_next_low", "visits_next_high", "spend_next", "spend_next_low", "spend_next_high"),
    *("value", "spend_at_risk"),
)


def user_columns(labels: Sequence[str]) -> list[str]:
    """``labels`` are the columns that name each user's groups."""
    return list(dict.fromkeys([*BEFORE_LABELS, *labels, *AFTER_LABELS]))
