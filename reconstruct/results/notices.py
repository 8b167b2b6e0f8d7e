"""Warnings and notes that logic can recognise without reading their words."""

from typing import Any, Self

# The codes that one part of frbsim gives and another reads. Stored folders hold them.
TOTAL_DEPENDS_ON_MODEL = "total-depends-on-model"
SLOPE_DEPENDS_ON_MODEL = "slope-depends-on-model"
NOT_BAND_CORRECTED = "not-band-corrected"
CHECK_FAILED = "check-failed"
UNCONVERGED = "unconverged"
CALIBRATION = "calibration"
OUTSIDE_MODEL = "outside-model"
FAR_ABOVE_SEEN = "far-above-seen"
NO_WIDTH = "no-width"
NOT_FINITE = "not-finite"
NEGATIVE_LOSS = "negative-loss"
WEAK_SLOPE = "weak-slope"
UNEQUAL_DAYS = "unequal-days"

# After one of these, no number of that method may be quoted.
ABSURD = frozenset({OUTSIDE_MODEL, FAR_ABOVE_SEEN, NO_WIDTH, NOT_FINITE})
GUARDS = ABSURD | {NEGATIVE_LOSS, WEAK_SLOPE}


class Notice(str):
    """A sentence for the reader. `method` and `survey` are empty unless it is about just one.

    It is a `str` because released programs print and search a result's warnings. As a string it
    begins with its survey's name, and `text` does not.
    """

    code: str
    text: str
    method: str
    survey: str

    def __new__(cls, code: str, text: str, method: str = "", survey: str = "") -> Self:
        notice = super().__new__(cls, f"{survey}: {text}" if survey else text)
        notice.code, notice.text, notice.method, notice.survey = code, str(text), method, survey
        return notice

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.code, self.text, self.method, self.survey

    @classmethod
    def of(cls, text: str, **changes: str) -> Self:
        """A copy with these fields changed. Plain text has no code."""
        fields = vars(text) if isinstance(text, Notice) else {"code": "", "text": text}
        return cls(**fields | changes)
