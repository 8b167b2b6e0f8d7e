"""Warnings of tables that can be read, but would give a wrong result."""
