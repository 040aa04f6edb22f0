"""Samplers, their Lightning shells and convergence checks."""
