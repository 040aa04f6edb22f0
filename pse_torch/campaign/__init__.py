"""Draw a random control for a campaign, and measure what the campaign did."""
