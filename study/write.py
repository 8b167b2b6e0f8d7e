"""Write the study's tables and figures into the manual, from whichever results a folder holds."""

import sys
from collections import Counter
from collections.abc import Callable
from functools import cache
from pathlib import Path

import pandas as pd

from study import calibration, field_table, flexible_tables, paper_and_joint_tables, real_tables
from study.markdown import write_table
from validation import Campaign, load_campaign

CAMPAIGN_TABLES = field_table.TABLES | flexible_tables.TABLES | paper_and_joint_tables.TABLES


def provenance(campaigns: list[Campaign]) -> pd.DataFrame:
    row = {
        "Code": ", ".join(sum((Counter(x.numerics) for x in campaigns), Counter())),
        "Campaigns": len(campaigns),
        "Trials": sum(sum(x.numerics.values()) for x in campaigns),
        "Fits that raised an error": sum(len(x.failures) for x in campaigns),
    }
    return pd.DataFrame([row])


def main(study: Path) -> None:
    loaded: Callable[[str], Campaign] = cache(lambda name: load_campaign(study / name))
    finished = sorted(x.parent.name for x in study.glob("*/trials.csv"))
    for name, (make, *sources) in CAMPAIGN_TABLES.items():
        if missing := set(sources) - set(finished):
            print(f"Leaving {name} as it is, for want of {', '.join(sorted(missing))}.")
        else:
            write_table(name, make({x: loaded(x) for x in sources}))
    paper_and_joint_tables.draw({x: loaded(x) for x in finished})
    real_tables.write(study)
    if (calibrated := study / "calibration.csv").exists():
        write_table("calibration", calibration.scores(pd.read_csv(calibrated)))
    write_table("provenance", provenance(list(map(loaded, finished))))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
