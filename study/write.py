"""Write the study's tables into the README, the manual and the study's report.

    python -m study.write results/study

Each table is made from those of its runs that the folder holds. One with none keeps its rows, and
is marked as old unless today's code measured it.
"""

import sys
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path

from study import manual_tables, published, report_tables, spectral_shapes, stored
from study.cells import Campaigns
from study.markdown import ROOT, mark_unless_of, write_table
from study.stored import Captioned
from validation import load_campaign, load_result
from validation.campaigns.scores import planned_trials
from validation.storage.numerics import numerics
from validation.storage.records import RUN_FILE

OF_CAMPAIGNS = manual_tables.OF_CAMPAIGNS | report_tables.OF_CAMPAIGNS
OF_SCRIPTS = ("calibration", *published.TABLES, *spectral_shapes.TABLES)


def campaigns_caption(campaigns: Campaigns) -> str:
    sizes = []
    for name, done in campaigns.items():
        each = "each scenario of " * (done.summary["scenario"].nunique() > 1)
        failed = f", in which {len(done.failures)} fits raised an error" * (len(done.failures) > 0)
        sizes.append(f"{planned_trials(done.summary)} trials of {each}`{name}`{failed}")
    codes = dict.fromkeys(code for done in campaigns.values() for code in done.numerics)
    return stored.caption("; ".join(sizes), ", ".join(codes))


def results_caption(results: manual_tables.Results) -> str:
    return stored.caption("", ", ".join(dict.fromkeys(x.numerics for x in results.values())))


def tables(study: Path) -> Iterator[tuple[str, Captioned | None]]:
    kinds: list[tuple[dict, Callable, Callable]] = [
        (OF_CAMPAIGNS, cache(load_campaign), campaigns_caption),
        (manual_tables.OF_RESULTS, cache(load_result), results_caption),
    ]
    for makers, load, caption in kinds:
        for name, (make, *sources) in makers.items():
            found = {x: load(study / x) for x in sources if (study / x / RUN_FILE).exists()}
            yield name, (make(found), caption(found)) if found else None
    yield from ((name, stored.load(study, name)) for name in OF_SCRIPTS)


def write(study: Path, root: Path = ROOT) -> None:
    for name, found in tables(study):
        if found and found[0].shape[1]:
            write_table(name, found[0], root, caption=found[1])
        else:
            mark_unless_of(numerics(), name, root)


if __name__ == "__main__":
    write(Path(sys.argv[1]))
