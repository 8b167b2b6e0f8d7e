"""A result's answer as plain text."""

from reconstruct.methods.reconstruction import Reconstruction
from validation.reports.text.answer import answer_of
from validation.reports.text.formatting import aligned


def answer_text(result: Reconstruction) -> str:
    answer = answer_of(result)
    tables = ["\n\n".join(map(aligned, answer.tables)), answer.key] if answer.tables else []
    groups = (
        answer.cautions,
        answer.samples,
        tables,
        answer.remarks,
        answer.trust + answer.of_other_methods,
    )
    return "\n\n".join("\n".join(group) for group in groups if group)
