"""Hydra configs, shipped in the wheel as ``pse_torch.conf``."""
