"""What a check returns."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from frbsim.support.arrays import Floats

# A catalogue gets about a dozen tests, so each is strict.
FALSE_ALARM = 0.01


@dataclass(frozen=True)
class Verdict:
    """`verdict` is a sentence for the reader. `p_value` is NaN for a check that is not a test."""

    method: str
    check: str
    passed: bool
    verdict: str
    p_value: float = np.nan
    of_sharing: bool = False  # whether it tests that several surveys see one population


@dataclass(frozen=True)
class Evidence:
    """Verdicts, and the tables behind them by name."""

    verdicts: list[Verdict] = field(default_factory=list)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)


def tail_probability(observed: float, replicated: Floats) -> float:
    """How often a replicate is at least as large, counting the data as one of them."""
    return float((np.sum(replicated >= observed) + 1) / (len(replicated) + 1))


def two_sided_probability(observed: float, replicated: Floats) -> float:
    return min(1.0, *(2 * tail_probability(x * observed, x * replicated) for x in (1, -1)))
