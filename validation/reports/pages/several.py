"""The parts of a report that only a fit to several surveys has."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import pandas as pd

from reconstruct.methods.reconstruction import Reconstruction, labelled
from validation.reports.figures.checks import check_plates
from validation.reports.figures.energy_function import energy_function_plate
from validation.reports.figures.frequencies import frequency_plate
from validation.reports.figures.roll_off import roll_off_plates
from validation.reports.figures.style import Plate
from validation.reports.pages.page import Beside, Block, Bullets, Heading, Table, warning_blocks
from validation.reports.tables import text_tables as tables
from validation.reports.text import several_answer
from validation.reports.text.words import in_words


def plates(result: Reconstruction) -> Iterator[Plate]:
    yield from filter(None, [energy_function_plate(result), frequency_plate(result)])
    for place, (name, part) in enumerate(result.parts.items(), 1):
        own = filter(
            None, [energy_function_plate(part), *check_plates(part), *roll_off_plates(part)]
        )
        yield from (_of_survey(plate, place, name) for plate in own)


def answer_blocks(result: Reconstruction) -> Iterator[Block]:
    lead: list[Block] = [
        Bullets(several_answer.agreement(result), alarming=several_answer.disagree(result)),
        *several_answer.type_counts(result),
    ]
    if len(shared := several_answer.shared_findings(result)):
        lead.append(Table(shared, tables.INTERVAL_KEY, prominent=True))
    plate = energy_function_plate(result)
    yield from [Beside(lead, plate)] if plate else lead
    yield Table(several_answer.survey_findings(result), several_answer.KEY, unfolded=True)
    yield from warning_blocks(result.warnings)
    yield Heading("How far to trust it", 3)
    yield Bullets(several_answer.trust(result))


def survey_blocks(
    result: Reconstruction, check_blocks: Callable[[Reconstruction], Iterator[Block]]
) -> Iterator[Block]:
    yield Heading("Across frequency")
    yield frequency_plate(result)
    if (alone := result.tables.get("alone")) is not None:
        yield Heading("Together and alone", 3)
        together = result.summary.query("method == 'flexible' and survey in @alone.survey")
        both = pd.concat([together, alone.assign(survey=alone["survey"] + " alone")])
        note = (
            "Uncalibrated. A fit alone has the shared fit's priors. Each slope has its own range."
        )
        yield Table(tables.survey_table(both, list(alone["quantity"].unique())), note)
    for place, (name, part) in enumerate(result.parts.items(), 1):
        yield Heading(f"Survey {place}: {name}")
        for block in filter(None, [energy_function_plate(part), *check_blocks(part)]):
            yield _of_survey(block, place, name) if isinstance(block, Plate) else block
        yield Heading("Every quantity", 3)
        every = tables.headline_table(part.summary, None)
        yield Table(every.assign(quantity=every["quantity"].map(in_words)), tables.INTERVAL_KEY)


def _of_survey(plate: Plate, place: int, name: str) -> Plate:
    return replace(plate, name=f"survey-{place}-{plate.name}", title=labelled(name, plate.title))
