"""From a log and outside evidence to each user's share."""
