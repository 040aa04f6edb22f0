"""From posterior draws to each user's share."""
