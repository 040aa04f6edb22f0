"""The rule of format 1 models, and of ``calibration.rule=first``: one share a user, no more."""
