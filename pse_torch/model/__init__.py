"""The probability model, in plain torch."""
