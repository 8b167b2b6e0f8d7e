"""Warnings of rows that may count a burst twice, where nothing shows it well enough to merge."""

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from frbsim.support.arrays import Mask
from frbsim.support.message_text import counted, listed
from reconstruct.catalogues.rows.components import SAME_BURST_DAYS

_MEASURED = ["nu_low_mhz", "nu_high_mhz", "width_ms", "fluence_jy_ms"]


def repeat_warnings(name: str, table: pd.DataFrame, *, has_ids: bool) -> list[str]:
    # Rounded values can agree by chance, so a repeat needs the same id, time or everything else.
    same_id = np.zeros(len(table), dtype=bool)
    if has_ids and len(set(table["id"].to_numpy())) < len(table):
        same_id = _duplicated(table, ["id"])
    timed = table["mjd"].notna().to_numpy()
    complete = table[_MEASURED].notna().all(axis=1).to_numpy()
    repeated = _duplicated(table, ["mjd", *_MEASURED]) & (timed | (complete & (not has_ids)))
    if same_id.any():
        repeated |= _duplicated(table, ["id", *_MEASURED])
    warnings = []
    if repeated.any():
        warnings.append(
            f"{name}: {counted(int(repeated.sum()), 'repeated row')} (id "
            f"{listed(table['id'][repeated])}). Each counts as a burst of its own: "
            "if they are copies, remove them."
        )
    shared = table["id"][same_id & ~repeated].unique()
    if len(shared):
        warnings.append(
            f"{name}: rows that differ share an id ({listed(shared)}). Each counts as a burst of "
            "its own; if they are components of one burst, put them together and give them one "
            "time, or name the column that numbers them with --column component=NAME."
        )
    timed = timed & (table["mjd"] % 1 != 0).to_numpy() & table["fluence_jy_ms"].notna().to_numpy()
    echoes = _duplicated(table, ["mjd", "fluence_jy_ms"]) & timed & ~repeated
    if echoes.sum() > 0.3 * (_duplicated(table, ["mjd"]) & timed).sum():
        warnings.append(
            f"{name}: {counted(int(echoes.sum()), 'row')} with another's time and fluence (id "
            f"{listed(table['id'][echoes])}). If they are components that repeat their burst's "
            "fluence, it now counts twice: give the column of times with --column id=NAME."
        )
    return warnings or _neighbour_warnings(name, table)


def _neighbour_warnings(name: str, table: pd.DataFrame) -> list[str]:
    """Without ids or times to go by, components still show as runs of one fluence."""
    given = table[table["fluence_jy_ms"] > 0]
    fluences = given["fluence_jy_ms"].to_numpy()
    steps = np.diff(fluences)
    moves = np.sign(steps[steps != 0])
    # A table that is sorted by fluence, as a whole or in each session, has such runs too.
    if len(moves) < 3 or abs(moves.mean()) > 0.6:
        return []
    same = (steps == 0) & ~(np.abs(np.diff(given["mjd"].to_numpy())) > SAME_BURST_DAYS)
    counts = np.unique(fluences[np.r_[True, steps != 0]], return_counts=True)[1]
    chance = ((counts * (counts - 1)).sum() + 1) / (counts.sum() * (counts.sum() - 1))
    if not same.any() or bdtrc(same.sum() - 1, len(steps), min(1, 2 * chance)) > 1e-3:
        return []
    return [
        f"{name}: {counted(int(same.sum()), 'row')} with the fluence of the row above (id "
        f"{listed(given['id'][1:][same])}). If they are components that repeat their burst's "
        "fluence, it now counts twice: name the column that tells their burst with --column "
        "id=NAME, or the one that numbers them with --column component=NAME."
    ]


def _duplicated(table: pd.DataFrame, keys: list[str]) -> Mask:
    """As pandas' own, but each further key is compared only in the rows that still agree."""
    rows = np.arange(len(table))
    for key in keys:
        rows = rows[table[key].iloc[rows].duplicated(keep=False).to_numpy()]
    found = np.zeros(len(table), dtype=bool)
    found[rows] = table[keys].iloc[rows].duplicated().to_numpy()
    return found
