"""Observing logs: a row for each session, the empty ones too."""
