"""Names that a feature cannot have, and those that need no column."""

from pse_torch.errors import InputError

DERIVED_FEATURES = ("visits", "spend")


def check_feature_name(name: str) -> None:
    if name in ("user_id", "timestamp", "intercept"):
        raise InputError(
            f"A feature cannot be called {name!r}, a name that the results use. Rename the "
            "column, or leave it out of data.features."
        )
