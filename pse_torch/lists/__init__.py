"""Whom to contact: three lists, their reasons, and their record."""
