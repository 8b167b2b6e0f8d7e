"""Bias, coverage and ranks over many trials."""
