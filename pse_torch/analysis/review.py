"""The review's stage, for a saved model and a later log."""

import pandas as pd

from pse_torch.analysis.results import Analysis
from pse_torch.analysis.state import State
from pse_torch.data.daily import covered_days
from pse_torch.data.pooling import Dataset
from pse_torch.forecast.review import Review, not_reviewed


def review_of(saved: State, dataset: Dataset) -> Review:
    """Every process must ask for it."""
    if saved.kept_forecast is not None:
        return Review.of(saved.kept_forecast, dataset)
    fitted = saved.fitted_log
    is_later = fitted is None or covered_days(dataset)[-1] > pd.Timestamp(fitted.last_day)
    if saved.timing is None or not is_later:
        return Review(None, [])
    reason = "the release that saved it kept no forecast. A new fit will keep one"
    return Review(None, [not_reviewed(reason)])


def add_review(analysis: Analysis, review: Review) -> None:
    analysis.review = review.rows
    if account := review.account:
        analysis.metrics["review"] = account
    analysis.warn(review.notices)
