"""Does the total rest on a few bursts' unseen fluence?"""

import numpy as np
import pandas as pd

from frbsim.instrument.catalogue import TYPES, Catalogue
from frbsim.support.arrays import Floats
from reconstruct.checks.verdict import Findings, Verdict

_LISTED = 5
_MOST_FROM_ONE = 0.1
_MOST_FROM_LISTED = 0.2


def dominance_check(
    method: str, catalogue: Catalogue, ids: np.ndarray, fluences: Floats
) -> Findings:
    fluences = np.minimum(fluences, 1e300)
    share = fluences / fluences.sum()
    unseen = (fluences - catalogue.window_fluence) / fluences.sum()
    largest, most_unseen = np.argsort(-share)[:_LISTED], np.argsort(-unseen)[:_LISTED]
    # In a small catalogue any five bursts carry much of the total.
    allowance = 1 + 50 / len(catalogue)
    passed = bool(
        unseen.max() < _MOST_FROM_ONE * allowance
        and unseen[most_unseen].sum() < _MOST_FROM_LISTED * allowance
    )
    text = (
        f"The {len(largest)} most energetic bursts carry {share[largest].sum():.0%} of the total. "
        f"{unseen[most_unseen].sum():.0%} of the total is the unseen part of {len(most_unseen)} "
        f"bursts, and {unseen.max():.0%} that of burst {ids[most_unseen[0]]} alone."
    )
    table = pd.DataFrame(
        {
            "method": method,
            "id": ids[largest],
            "type": np.array(TYPES)[catalogue.type_index[largest]],
            "share_of_total": share[largest],
            "unseen_share_of_total": unseen[largest],
        }
    )
    return Findings([Verdict(method, "dominant bursts", passed, text)], {"dominant_bursts": table})
