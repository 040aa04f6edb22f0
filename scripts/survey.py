"""Draw users to ask, and write the question and a file to fill in. The same as pse-survey."""

from pse_torch.cli import survey

if __name__ == "__main__":
    survey()
