"""The types in which answers are given: estimates, quantities and notices."""
