"""The paper's overall RMSE and sMAPE, on its private log of 1,750 users.

From Sinha, Anand, Maheshwari, Lakshmy and Jain, "Learning to Infer Unobserved Behaviors",
arXiv 2312.16177.
"""

METHODS = (
    ("mcmc", "erlang2"),
    ("mcmc", "erlang1"),
    ("sgld_paper", "erlang2"),
    ("sgld_paper", "erlang1"),
)

# By quantity, suppression and g2, in the order of METHODS.
_RESULTS = {
    ("iet_focal", "0", True): ((3.39, 7.30), (1.92, 3.77), (5.79, 18.93), (7.50, 19.59)),
    ("iet_focal", "0", False): ((3.40, 7.32), (3.81, 12.47), (5.60, 17.47), (6.01, 17.76)),
    ("iet_all", "0.6", True): ((2.99, 14.48), (2.80, 12.88), (6.21, 12.56), (9.75, 14.91)),
    ("iet_all", "0.6", False): ((3.00, 14.57), (3.63, 16.15), (3.96, 21.86), (3.49, 13.25)),
    ("pse", "[0.55,0.75]", True): ((0.102, 11.16), (0.086, 9.68), (0.206, 22.12), (0.193, 20.93)),
    ("pse", "[0.55,0.75]", False): ((0.126, 13.69), (0.157, 17.48), (0.047, 5.25), (0.148, 16.74)),
}


def published(
    quantity: str, suppression: str, g2: bool, sampler: str, iet: str
) -> tuple[float, float] | None:
    """The paper's figures for this cell, if it has any."""
    cells = _RESULTS.get((quantity, suppression, g2), ())
    return dict(zip(METHODS, cells, strict=False)).get((sampler, iet))
