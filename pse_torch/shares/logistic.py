"""A shrunk logistic fit to shares, which may be exactly 0 or 1."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit


def fit_logistic(
    design: np.ndarray,
    shares: np.ndarray,
    penalties: np.ndarray,
    offset: np.ndarray | float = 0.0,
    weights: np.ndarray | float = 1.0,
) -> np.ndarray:
    """Minimise the cross-entropy plus ``penalties * coefficients**2 / 2``."""

    def loss(coefficients: np.ndarray) -> tuple[float, np.ndarray]:
        logit = offset + design @ coefficients
        entropy = (weights * (np.logaddexp(0, logit) - shares * logit)).sum()
        slope = design.T @ (weights * (expit(logit) - shares))
        return entropy + penalties @ coefficients**2 / 2, slope + penalties * coefficients

    def curvature(coefficients: np.ndarray) -> np.ndarray:
        share = expit(offset + design @ coefficients)
        return (design.T * (weights * share * (1 - share))) @ design + np.diag(penalties)

    start = np.zeros(design.shape[1])
    return minimize(loss, start, jac=True, hess=curvature, method="trust-exact").x
