"""The slopes of several results over a common range, as text."""

import pandas as pd

from validation.reports.text.formatting import aligned, number, with_interval

_NO_RANGE = (
    "The slopes are not compared. That needs two flexible fits whose energy functions share a "
    "range of half a decade or more, with ten bursts above its top."
)


def slopes_table(slopes: pd.DataFrame) -> pd.DataFrame:
    minus = slopes["minus"].fillna("")
    names = [f"{x} − {y}" if y else x for x, y in zip(slopes["result"], minus, strict=True)]
    cells = list(map(with_interval, slopes["estimate"], slopes["q05"], slopes["q95"]))
    return pd.DataFrame({"Result": names, "Cumulative slope": cells})


def slopes_key(slopes: pd.DataFrame) -> str:
    if slopes.empty:
        return _NO_RANGE
    row = slopes.iloc[0]
    return (
        f"Each slope is from {number(row['lower'], 1)} to {number(row['upper'], 1)} {row['unit']}, "
        "with its uncalibrated 90% interval. A difference assumes that the two results share no "
        "burst, and that their flux scales agree."
    )


def slopes_text(slopes: pd.DataFrame) -> str:
    return f"{aligned(slopes_table(slopes))}\n{slopes_key(slopes)}" if len(slopes) else _NO_RANGE
