"""Gather the runs of a sweep. The same as pse-evaluate."""

from pse_torch.cli import evaluate

if __name__ == "__main__":
    evaluate()
