"""Draw a campaign's control, or measure what the campaign did. The same as pse-campaign."""

from pse_torch.cli import campaign

if __name__ == "__main__":
    campaign()
