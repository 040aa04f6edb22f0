"""What the draws say of each user."""
