"""A result's answer as plain text."""

import pandas as pd

from reconstruct.methods.reconstruction import Reconstruction
from validation.reports.tables import text_tables as tables
from validation.reports.text import answer, several_answer
from validation.reports.text.formatting import aligned


def answer_text(result: Reconstruction) -> str:
    if result.surveys:
        items = several_answer.items(result)
        return "\n\n".join(
            aligned(x) if isinstance(x, pd.DataFrame) else "\n".join(x) for x in items
        )
    parts = [tables.type_counts_sentence(result)]
    if len(findings := answer.findings(result)):
        parts.append(f"{aligned(findings)}\n{tables.INTERVAL_KEY}")
    parts += ["\n".join(x) for x in (answer.cautions(result), answer.shape(result)) if x]
    return "\n\n".join([*parts, "\n".join(answer.trust(result) + result.notes)])
