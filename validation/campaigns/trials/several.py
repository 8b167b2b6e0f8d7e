"""Moved."""

from validation.campaigns.trials.rows import DISAGREE

__all__ = ["DISAGREE"]
