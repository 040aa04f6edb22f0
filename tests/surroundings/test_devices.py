"""Resuming on a device other than the CPU, for which torch's meta device stands in."""

from types import SimpleNamespace

import torch

from pse_torch.inference.chains import Chains
from pse_torch.inference.state import History, SGLDState


def test_what_is_restored_lies_where_new_values_will():
    trainer = SimpleNamespace(strategy=SimpleNamespace(root_device="meta"))
    chains = SimpleNamespace(trainer=trainer, history=History(10))
    saved = {"root": torch.eye(2), "gradients": [torch.ones(2)], "kept": torch.ones(1, 2)}
    Chains.on_load_checkpoint(chains, {"memory": saved})
    state = SGLDState().restored(chains.memory)
    assert state.preconditioner.is_meta and state.gradients[0].is_meta
    assert chains.history.kept[0].is_cpu  # as `finish_step` keeps them
