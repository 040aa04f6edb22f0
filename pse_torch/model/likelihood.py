"""One user's likelihood, given that user's parameters. Every sampler and scoring use this."""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import logsigmoid

from pse_torch.model.distributions import BY_SHAPE
from pse_torch.model.gaps import FocalGap, Theta, log_normal, log_odds, one_row_each
from pse_torch.model.lapse import leaving_times, log_fates, log_stays, relative_hazards, size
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
    period: float = 1.0  # with whole_days, the days that one date stands for
    lapse: bool = False  # whether users may leave; calls then pass the population's (a, b)
    sure_gaps: int = 0  # users with fewer were left out of the log, so nobody in it left sooner
    leaves_between: bool = False  # with a lapse: whether they may also leave between visits
    lapse_features: int = 0  # with both: how many features bear on leaving, which is all or none

    @property
    def distribution(self) -> type[FocalGap]:
        """The class of the gaps that have this shape."""
        return BY_SHAPE[self.shape]

    @property
    def lapse_size(self) -> int:
        """How many parameters the lapse has."""
        return size(self.leaves_between, self.lapse_features) if self.lapse else 0

    @property
    def rounding(self) -> float:
        """How far a gap may lie from its recorded length."""
        return 0.5 * self.period * self.whole_days

    @property
    def shortest_gap(self) -> float:
        """Gaps under this cannot be seen, so every probability is conditioned on exceeding it."""
        return self.merge_window // 1 + self.rounding if self.whole_days else self.merge_window

    def __call__(self, theta: Theta, users: Users, lapse: Tensor | None = None) -> Tensor:
        """The log-likelihood, with the shape ``[..., users]`` of each part of ``theta``."""
        gap = self.distribution(theta)
        if self.whole_days:
            starts = users.gaps._replace(time=users.gaps.time - self.rounding)
            total = gap.log_day(starts, self.period)
        else:
            total = gap.log_density(users.gaps)
        if lapse is not None:
            gone, active, seen = self._fates(gap, users, lapse)
            total = total + torch.logaddexp(gone, active) - users.gap_count * seen
        elif self.open_gap or self.shortest_gap:
            total = total + gap.log_survival(self._survival_rows(users))
        if self.g2_aggregate is not None:
            # Capped where the factor is long since nil, so that the square stays finite.
            odds = log_odds(theta.logit_phi, theta.logit_lambda).clamp(max=12).exp()
            market_odds = self.g2_aggregate / (1 - self.g2_aggregate)
            total = total + log_normal(odds, market_odds, self.g2_sigma)
        return total

    def log_active(self, theta: Theta, users: Users, lapse: Tensor) -> Tensor:
        """The log chance that each user has not left."""
        gone, active, _ = self._fates(self.distribution(theta), users, lapse)
        return logsigmoid(active - gone)

    def _fates(self, gap: FocalGap, users: Users, lapse: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """In logs: the chances of the silence with the user gone and active, and S(shortest)."""
        hazards = relative_hazards(lapse, users.design)
        stayed, left = log_fates(lapse, users.gap_count, self.sure_gaps, hazards.at_visits)
        seen = torch.zeros_like(users.span)
        if self.shortest_gap:
            seen = gap.log_survival(one_row_each(seen + self.shortest_gap))
        active = stayed + gap.log_survival(one_row_each(self.open_age(users))) - seen
        if not self.leaves_between:
            return left, active, seen
        lead = self.shortest_gap + self.rounding
        times, edges = leaving_times(users.span, users.gap_count, users.open_gap, lead)
        stays = log_stays(lapse, users.span, edges, hazards.between)
        gone_by = -stays.expm1()
        odds = gone_by[:, :1]
        for time, cell in zip(times, gone_by.diff(dim=1).split(1, 1), strict=True):
            silent = gap.log_survival(one_row_each(time.clamp(min=self.shortest_gap))) - seen
            odds = odds + cell * silent.exp()
        before = log_stays(lapse, 0 * users.span, users.span, hazards.between)
        gone = left + torch.log1p((stayed - left).exp() * odds)
        return before + gone, before + active + stays[:, -1:], seen

    def open_age(self, users: Users) -> Tensor:
        """The length that each user's open gap is known to exceed."""
        return (users.open_gap + self.rounding).clamp(min=self.shortest_gap)

    def _survival_rows(self, users: Users) -> Rows:
        times, counts = [], []
        if self.open_gap:
            times.append(self.open_age(users))
            counts.append(torch.ones_like(users.open_gap))
        if self.shortest_gap:
            times.append(torch.full_like(users.open_gap, self.shortest_gap))
            counts.append(-users.gap_count - float(self.open_gap))
        return Rows.regular(torch.stack(times, 1), torch.stack(counts, 1))

    def days_observed(self, users: Users) -> Tensor:
        """The time over which the likelihood watches each user, while the user may be active."""
        if self.lapse:
            # A silence that the user's own pace gives a chance under e^-4 is more likely a lapse.
            credible = users.span * torch.expm1(4 / users.gap_count)
            return users.span + users.open_gap.fmin(credible)
        return users.span + users.open_gap if self.open_gap else users.span

    def mean_gap(self, theta: Theta) -> Tensor:
        """The expected gap between seen visits as the log counts them, after merging."""
        gap = self.distribution(theta)
        ones = theta.log_beta.new_ones(theta.log_beta.shape[-1])
        # Rounded to days, the mean is a sum of survival terms: the midpoint rule for this area.
        floor = self.shortest_gap + self.rounding
        log_excess = gap.log_tail_area(one_row_each(floor * ones))
        if self.shortest_gap:
            log_excess = log_excess - gap.log_survival(one_row_each(self.shortest_gap * ones))
        return floor + log_excess.exp()
