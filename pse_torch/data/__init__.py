"""From a log to tensors, and logs with a known truth."""
