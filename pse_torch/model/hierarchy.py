"""How users' parameters depend on their features: eta, gamma, delta and Omega."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from pse_torch.model import lapse as leaving
from pse_torch.model.gaps import Theta, log_share, log_share_slopes
from pse_torch.model.omega_prior import OmegaPrior

# Tensors list the equations as (logit phi, logit lambda, log beta): the rate is placed last, given
# the two probabilities.
PHI, LAMBDA, BETA = 0, 1, 2


@dataclass(frozen=True)
class Prior:
    """Normal coefficients with mean 0, and ``Omega ~ inverse Wishart(omega_scale I, omega_df)``.

    Where ``omega`` is given, it is Omega's prior instead.
    """

    rate_intercept_sd: float = 10.0
    logit_intercept_sd: float = 1.5
    slope_sd: float = 1.0
    omega_scale: float = 1.0
    omega_df: float = 6.0
    omega: OmegaPrior | None = None


class Population(tuple[Tensor, ...]):
    """Values of the population's parameters, one set for each chain or draw.

    It is a tuple of the parts that the model has: two, and a third where users may leave.
    """

    def __new__(
        cls, coefficients: Tensor, factor: Tensor, lapse: Tensor | None = None
    ) -> "Population":
        return super().__new__(cls, (coefficients, factor) + (() if lapse is None else (lapse,)))

    def __getnewargs__(self) -> tuple[Tensor, ...]:  # type: ignore[override]
        return tuple(self)

    @property
    def coefficients(self) -> Tensor:
        """``[sets, 3, 1 + features]``; 0 where an equation omits a feature."""
        return self[0]

    @property
    def factor(self) -> Tensor:
        """``[sets, 3, 3]``, the lower Cholesky factor of Omega."""
        return self[1]

    @property
    def lapse(self) -> Tensor | None:
        """``[sets, 2, or 4 and any slopes]``: how users leave; see lapse.py."""
        return self[2] if len(self) > 2 else None

    def packed(self) -> Tensor:
        """All parts side by side, ``[sets, 3, columns]``."""
        lapse = [nn.functional.pad(part.unflatten(1, (-1, 2)), (0, 1)).mT for part in self[2:]]
        return torch.cat([*self[:2], *lapse], 2)

    @classmethod
    def unpacked(cls, packed: Tensor, width: int) -> "Population":
        """The inverse of `packed`, for a design with ``width`` columns."""
        coefficients, factor, rest = packed.tensor_split([width, width + 3], 2)
        lapse = rest[:, :2].mT.flatten(1).contiguous() if rest.numel() else None
        return cls(coefficients.contiguous(), factor.contiguous(), lapse)

    def means(self, design: Tensor) -> Tensor:
        """Each user's regression mean, ``[sets, 3, users]``."""
        return self.coefficients.to(design.dtype) @ design.T

    def average(self) -> "Population":
        """One set, with the mean of the coefficients, of Omega and of the lapse."""
        omega = (self.factor @ self.factor.mT).mean(0, keepdim=True)
        coefficients, _, *lapse = (part.mean(0, keepdim=True) for part in self)
        return Population(coefficients, torch.linalg.cholesky(omega), *lapse)

    def take(self, index: Tensor | slice) -> "Population":
        """Some of the sets."""
        return Population(*(part[index] for part in self))


def as_theta(stacked: Tensor) -> Theta:
    """From ``[sets, 3, users]`` in this module's order, to one node for each user."""
    return Theta(*(stacked[:, equation, None] for equation in (BETA, PHI, LAMBDA)))


def from_theta(theta: Theta) -> Tensor:
    """The inverse of `as_theta`."""
    return torch.cat([theta.logit_phi, theta.logit_lambda, theta.log_beta], dim=1)


class Hierarchy(nn.Module):
    """The population's parameters, one row for each chain.

    A log pins down ``log beta + log PSE``, the rate seen at the firm, far better than either term,
    so the posterior is a thin curved ridge. With ``straighten``, `eta_free` and
    `omega_free` describe that seen rate, and `eta` and `omega` follow from them. The map is a
    shear, whose Jacobian is 1: the posterior is unchanged, and nearly straight.
    """

    used: Tensor
    prior_sd: Tensor
    _slots: Tensor
    _root_slots: Tensor
    _axes: Tensor
    _nodes: Tensor

    def __init__(
        self,
        used: Tensor,
        prior: Prior,
        chains: int = 1,
        straighten: bool = True,
        lapse: bool = False,
        leaves_between: bool = False,
        lapse_features: int = 0,
    ) -> None:
        """``used``, ``[3, 1 + features]``, marks the design's columns in each equation."""
        super().__init__()
        self.prior = prior
        self.straighten = straighten

        def free(size: int) -> nn.Parameter:
            return nn.Parameter(torch.zeros(chains, size, dtype=torch.float64))

        self.gamma, self.delta, self.eta_free = (free(size) for size in used.sum(1).tolist())
        lapse_size = leaving.size(leaves_between, lapse_features) if lapse else 0
        self.lapse_free = free(lapse_size) if lapse else None
        self.lapse_places = slice(-6 - lapse_size, -6)  # in a position
        self.omega_free = free(6)
        prior_sd = torch.full(used.shape, prior.slope_sd, dtype=torch.float64)
        prior_sd[:, 0] = prior.logit_intercept_sd
        prior_sd[BETA, 0] = prior.rate_intercept_sd
        # A position holds the used coefficients, any lapse, and then the log diagonal and the
        # lower part of a triangular root of Omega. The root's axes go from the best known variance
        # to the least: the rate, then phi less lambda, which makes visits bunch, then their sum.
        half = 0.5**0.5
        buffers = {
            "used": used,
            "prior_sd": prior_sd,
            "_slots": used.flatten().nonzero()[:, 0],
            "_root_slots": torch.tensor([0, 4, 8, 3, 6, 7]),
            "_axes": torch.tensor(
                [[0, half, half], [0, -half, half], [1, 0, 0]], dtype=torch.float64
            ),
            "_nodes": 2**0.5 * torch.tensor([[1, -1, 0, 0], [0, 0, 1, -1]], dtype=torch.float64),
        }
        for name, buffer in buffers.items():
            self.register_buffer(name, buffer, persistent=False)

    @property
    def eta(self) -> Tensor:
        """The coefficients of ``log beta``."""
        return self().coefficients[:, BETA, self.used[BETA]]

    @property
    def omega(self) -> Tensor:
        """The covariance of ``(log beta, logit phi, logit lambda)`` between users."""
        factor = self().factor[:, [BETA, PHI, LAMBDA]]
        return factor @ factor.mT

    @property
    def position(self) -> Tensor:
        """All parameters as one unconstrained vector for each chain."""
        return torch.cat(list(self.parameters()), dim=1).detach()

    @torch.no_grad()
    def move_to(self, position: Tensor) -> None:
        """Set the parameters from ``[chains, size]``, or from one position for all chains."""
        for parameter, part in zip(self.parameters(), self.split(position), strict=True):
            parameter.copy_(part)

    def split(self, vector: Tensor) -> tuple[Tensor, ...]:
        """Cut a position, or a gradient, into one part for each parameter."""
        return vector.split([parameter.shape[1] for parameter in self.parameters()], dim=-1)

    def forward(self, position: Tensor | None = None) -> Population:
        """The population at ``[sets, size]`` positions; by default, at the chains' own."""
        if position is None:
            position = torch.cat(list(self.parameters()), dim=1)
        head, log_diagonal, lower = position.split([position.shape[1] - 6, 3, 3], dim=1)
        lapse = None
        if self.lapse_free is not None:
            head, lapse = (
                position[:, : self.lapse_places.start],
                leaving.from_free(position[:, self.lapse_places]),
            )
        coefficients = self.coefficient_matrix(head)
        entries = torch.cat([log_diagonal.exp(), lower], dim=1)
        root = position.new_zeros(len(position), 9).index_copy(1, self._root_slots, entries)
        root = self._axes @ root.view(-1, 3, 3)
        if self.straighten:
            coefficients, root = self._shear(coefficients, root, -1.0)
        return Population(coefficients, torch.linalg.cholesky_ex(root @ root.mT).L, lapse)

    def coefficient_matrix(self, values: Tensor) -> Tensor:
        """Lay ``[sets, used]`` values out as ``[sets, 3, 1 + features]``."""
        full = values.new_zeros(len(values), self.used.numel()).index_copy(1, self._slots, values)
        return full.view(-1, *self.used.shape)

    def locate(self, population: Population) -> Tensor:
        """The inverse of `forward`."""
        coefficients, root = population[:2]
        if self.straighten:
            coefficients, root = self._shear(coefficients, root, 1.0)
        root = self._axes.T @ root
        root = torch.linalg.cholesky_ex(root @ root.mT).L
        lapse = map(leaving.to_free, population[2:])
        position = torch.cat(
            [coefficients[:, self.used], *lapse, root.flatten(1)[:, self._root_slots]], 1
        )
        position[:, -6:-3] = position[:, -6:-3].log()
        return position

    def _shear(self, coefficients: Tensor, root: Tensor, sign: float) -> tuple[Tensor, ...]:
        """Add ``sign`` times the best linear fit of ``log PSE`` to the rate's equation."""
        width = self.used.shape[1]
        shares, rate = torch.cat([coefficients, root], dim=2).split([2, 1], dim=1)
        centre, loadings = shares.split([1, width + 2], dim=2)
        spread = torch.linalg.cholesky_ex(root[:, :2] @ root[:, :2].mT).L
        logit_phi, logit_lambda = (centre + spread @ self._nodes).unbind(1)
        level = log_share(logit_phi, logit_lambda).mean(1)[:, None, None]
        slopes = log_share_slopes(logit_phi, logit_lambda).mean(2).T
        fit = torch.cat([level, slopes[:, None] @ loadings], dim=2)
        movable = torch.nn.functional.pad(self.used[BETA], (0, 3), value=True)
        sheared = torch.cat([shares, torch.addcmul(rate, fit, movable, value=sign)], dim=1)
        return sheared.split([width, 3], dim=2)

    def log_prior_of_coefficients(self, coefficients: Tensor) -> Tensor:
        """The normal part of the log prior, up to a constant."""
        return -0.5 * (coefficients / self.prior_sd).square().sum((1, 2))

    def log_prior(self, position: Tensor, population: Population) -> Tensor:
        """The log prior density at a position and its population, up to a constant."""
        learned = self.prior.omega
        density = self.log_prior_of_coefficients(population.coefficients) + (
            learned.log_density(position) if learned else self.log_wishart(position, population)
        )
        if self.lapse_free is None:
            return density
        return density + leaving.log_prior(position[:, self.lapse_places])

    def log_wishart(self, position: Tensor, population: Population) -> Tensor:
        """The inverse Wishart's part of `log_prior`."""
        identity = torch.eye(3).to(position)
        inverse = torch.linalg.solve_triangular(population.factor, identity, upper=False)
        # |Omega| ** -(df + 4) / 2, times the Jacobian: the root's diagonal to the powers 4, 3, 2.
        powers = self.prior.omega_df + torch.arange(3).to(position)
        return -position[:, -6:-3] @ powers - 0.5 * self.prior.omega_scale * inverse.square().sum(
            (1, 2)
        )
