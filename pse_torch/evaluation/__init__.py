"""Scores against a known truth, each beside a baseline."""
