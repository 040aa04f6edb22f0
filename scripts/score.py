"""Score a new log with a saved model. The same as pse-score."""

from pse_torch.cli import score

if __name__ == "__main__":
    score()
