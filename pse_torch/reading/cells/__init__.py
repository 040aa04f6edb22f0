"""From cells to ids, dates and numbers."""
