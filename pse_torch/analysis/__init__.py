"""One pipeline from a log to its results, for a fit and for scoring alike."""
