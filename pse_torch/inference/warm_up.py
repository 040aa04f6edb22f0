"""SGLD's warm-up: it watches the steps of burn-in, and tunes the optimizer between them."""

from typing import Any

import pytorch_lightning as pl
import torch

from pse_torch.inference.start import Laplace
from pse_torch.inference.tuning import is_near_normal, refit_curvature
from pse_torch.runtime import stream


class WarmUp(pl.Callback):
    """Three windows retune the preconditioner of an `SGLDChains`.

    After the first, chains start again, in case a poor first guess threw them out. After the
    second, the anchors move to the chains. The third shows whether the posterior is near
    normal, where steps can be long, and half as many may do.
    """

    def on_train_batch_start(self, trainer: pl.Trainer, chains: Any, *_: Any) -> None:
        optimizer = chains.optimizer
        optimizer.root = chains.state.preconditioner
        optimizer.param_groups[0]["lr"], optimizer.momentum = chains.stride
        if optimizer.momentum and chains.age >= chains.burn_in // 2:
            # Far from where the rules were chosen, their errors would carry a chain off for good.
            optimizer.home = chains.state.anchor_points[0]

    def on_train_batch_end(self, trainer: pl.Trainer, chains: Any, met: Any, *_: Any) -> None:
        state, history, options = chains.state, chains.history, chains.options
        if chains.age > chains.burn_in:
            return
        state.positions.append(met["position"])
        state.gradients.append(met["gradient"])
        ends = [chains.burn_in // 5, chains.burn_in // 2, chains.burn_in]
        if chains.age not in ends:
            return
        positions, gradients = torch.cat(state.positions), torch.cat(state.gradients)
        state.positions, state.gradients = [], []
        # The batches of one pass sum to the whole, so over a short pass their noise cancels.
        noise = 3 * min(1, 4 * chains.batch_size / chains.total_users)
        state.preconditioner = refit_curvature(state.preconditioner, positions, gradients, noise)
        if chains.age == ends[0]:
            start = Laplace(state.anchor_points[0], state.preconditioner)
            chains.hierarchy.move_to(start.draw(options.chains, stream(chains.seed, "restart")))
        if chains.age == ends[1]:
            centre = positions.median(0).values
            # A large log's posterior is too narrow for its guides to go stale, and they are dear.
            if not chains.estimator.is_large:
                chains.fit_guides(centre)
            history.quadrature_error = chains.estimator.anchor_at(centre, chains.step - 1, True)
        if chains.age == ends[2] and is_near_normal(state.preconditioner, gradients):
            state.near_normal = True
            if options.steps is None and options.burn_in <= 0.25:
                history.steps -= options.first_steps // 2
