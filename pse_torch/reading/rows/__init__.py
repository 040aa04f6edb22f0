"""Which rows are visits, and which only seem so."""
