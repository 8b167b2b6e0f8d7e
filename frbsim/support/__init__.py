"""What every package leans on: array types, errors, limits, settings and text."""
