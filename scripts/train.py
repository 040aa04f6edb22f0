"""Fit a log and write a run folder; -m sweeps. The same as pse-train."""

from pse_torch.cli import train

if __name__ == "__main__":
    train()
