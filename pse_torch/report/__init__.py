"""Figures and the page that an analyst reads."""
