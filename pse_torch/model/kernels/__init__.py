"""Compiled twins of the costliest passes, for the distributions that name a kernel."""
