"""One user's likelihood, given that user's parameters. Every sampler and scoring use this."""

from dataclasses import dataclass

import torch
from torch import Tensor

from pse_torch.model.gaps import FocalGap, Theta, log_normal, log_odds, one_row_each
from pse_torch.model.phases import Rows
from pse_torch.model.users import Users


@dataclass(frozen=True)
class Likelihood:
    """Which terms the likelihood has. The defaults give the paper's, without ``g2``."""

    shape: int = 2
    open_gap: bool = False
    whole_days: bool = False
    merge_window: float = 0.0  # days; merging visits leaves no shorter gap
    g2_aggregate: float | None = None
    g2_sigma: float = 0.2

    @property
    def shortest_gap(self) -> float:
        """Gaps under this cannot be seen, so every probability is conditioned on exceeding it."""
        return self.merge_window // 1 + 0.5 if self.whole_days else self.merge_window

    def __call__(self, theta: Theta, users: Users) -> Tensor:
        """The log-likelihood, with the shape ``[..., users]`` of each part of ``theta``."""
        gap = FocalGap(theta, self.shape)
        if self.whole_days:
            total = gap.log_day(users.gaps._replace(time=users.gaps.time - 0.5))
        else:
            total = gap.log_density(users.gaps)
        if self.open_gap or self.shortest_gap:
            total = total + gap.log_survival(self._survival_rows(users))
        if self.g2_aggregate is not None:
            # Capped where the factor is long since nil, so that the square stays finite.
            odds = log_odds(theta.logit_phi, theta.logit_lambda).clamp(max=12).exp()
            market_odds = self.g2_aggregate / (1 - self.g2_aggregate)
            total = total + log_normal(odds, market_odds, self.g2_sigma)
        return total

    def _survival_rows(self, users: Users) -> Rows:
        times, counts = [], []
        if self.open_gap:
            waited = users.open_gap + 0.5 * self.whole_days
            times.append(waited.clamp(min=self.shortest_gap))
            counts.append(torch.ones_like(waited))
        if self.shortest_gap:
            times.append(torch.full_like(users.open_gap, self.shortest_gap))
            counts.append(-users.gap_count - float(self.open_gap))
        return Rows.regular(torch.stack(times, 1), torch.stack(counts, 1))

    def days_observed(self, users: Users) -> Tensor:
        """The time over which the likelihood watches each user."""
        return users.span + users.open_gap if self.open_gap else users.span

    def mean_gap(self, theta: Theta) -> Tensor:
        """The expected gap between seen visits as the log counts them, after merging."""
        gap = FocalGap(theta, self.shape)
        ones = theta.log_beta.new_ones(theta.log_beta.shape[-1])
        # Rounded to days, the mean is a sum of survival terms: the midpoint rule for this area.
        floor = self.shortest_gap + 0.5 * self.whole_days
        log_excess = gap.log_tail_area(one_row_each(floor * ones))
        if self.shortest_gap:
            log_excess = log_excess - gap.log_survival(one_row_each(self.shortest_gap * ones))
        return floor + log_excess.exp()
