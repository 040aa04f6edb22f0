"""What users will do next: their visits and money, week by week, and who will join them."""
