"""From a file to a clean log of visits."""
