"""The uncertainty of a share of trials, such as a coverage, in a form that holds for few trials."""

import numpy as np

_NORMAL_95 = 1.959963984540054


def wilson_interval(share: float, trials: float, z: float = _NORMAL_95) -> tuple[float, float]:
    """The chances that lie within z of their own standard errors of `share` (Wilson 1927)."""
    centre = (share * trials + z**2 / 2) / (trials + z**2)
    half = z * np.sqrt(share * (1 - share) * trials + z**2 / 4) / (trials + z**2)
    return float(np.clip(centre - half, 0, share)), float(np.clip(centre + half, share, 1))


def share_columns(name: str, share: float, trials: float) -> dict[str, float]:
    """With its Monte Carlo error, and its 95% interval.

    At 0 or 1 the binomial error vanishes, so the reach of the interval for z = 1 stands in.
    """
    low, high = wilson_interval(share, trials) if np.isfinite(share) else (np.nan, np.nan)
    error = 1 / (trials + 1) if share in (0, 1) else np.sqrt(share * (1 - share) / max(trials, 1))
    return {name: share, f"{name}_mcse": error, f"{name}_low": low, f"{name}_high": high}
