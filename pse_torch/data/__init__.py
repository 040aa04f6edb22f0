"""From a file to visits, and from visits to tensors."""
