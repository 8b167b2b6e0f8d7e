"""Which column of a table means what, and in which unit."""
