"""Resuming on a device other than the CPU, for which torch's meta device stands in."""

from types import SimpleNamespace

import torch

from pse_torch.inference.chains import Chains


def test_what_is_restored_lies_where_new_values_will():
    chains = SimpleNamespace(trainer=SimpleNamespace(strategy=SimpleNamespace(root_device="meta")))
    saved = {
        "step": 1,
        "root": torch.eye(2),
        "gradients": [torch.ones(2)],
        "kept": torch.ones(1, 2),
    }
    Chains.on_load_checkpoint(chains, {"memory": saved})
    assert chains.memory["root"].is_meta and chains.memory["gradients"][0].is_meta
    assert chains.memory["kept"][0].is_cpu  # as `finish_step` keeps them
