"""Results in tables, for the terminal, a page or a journal."""
