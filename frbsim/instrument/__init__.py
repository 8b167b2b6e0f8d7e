"""A telescope, its search, and the catalogue that a survey makes with them."""
