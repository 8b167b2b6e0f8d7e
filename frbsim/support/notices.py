"""What frbsim tells its user besides numbers, and the one way in which that is gathered.

Code calls `warn`, `note` or `detail` where it finds the cause. A function that hands a result to
the user gathers them with `collecting`. Each has a code, so no logic reads a sentence's words.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, Self

# The codes that one part of frbsim gives and another reads. Stored folders hold them.
# Any other code is written where it is given.
TOTAL_DEPENDS_ON_MODEL = "total-depends-on-model"
TOTAL_WITHHELD = "total-withheld"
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

    It is a `str` because users' programs print and search a result's warnings. As a string it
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
    def of(cls, text: str, /, **changes: str) -> Self:
        """A copy with these fields changed. Plain text, as from an old folder, has no code."""
        fields = vars(text) if isinstance(text, Notice) else {"code": "", "text": text}
        return cls(**fields | changes)


@dataclass(frozen=True)
class Notices:
    """Sentences in the order in which they were given, each once."""

    warnings: list[Notice] = field(default_factory=list)
    notes: list[Notice] = field(default_factory=list)
    details: list[Notice] = field(default_factory=list)

    def withdraw(self, code: str, survey: str) -> None:
        """Take back a warning that no longer holds."""
        self.warnings[:] = [x for x in self.warnings if (x.code, x.survey) != (code, survey)]

    def pass_on(self, **about: str) -> None:
        """Give them to the collector that is open now. `about` is their `method` or `survey`."""
        for level, sentences in vars(self).items():
            for notice in map(Notice.of, sentences):
                unstated = {key: x for key, x in about.items() if not getattr(notice, key)}
                _give(level, Notice.of(notice, **unstated))


_OPEN = ContextVar[Notices | None]("notices", default=None)


@contextmanager
def collecting() -> Iterator[Notices]:
    """Gather what is said inside. An outer collector hears none of it, until `Notices.pass_on`."""
    token = _OPEN.set(notices := Notices())
    try:
        yield notices
    finally:
        _OPEN.reset(token)


@contextmanager
def concerning(**about: str) -> Iterator[None]:
    """What is said inside is about this `method`, or this `survey` of several."""
    try:
        with collecting() as notices:
            yield
    finally:
        notices.pass_on(**about)


def warn(code: str, text: str, method: str = "") -> None:
    """Say why a number may be wrong."""
    _give("warnings", Notice(code, text, method))


def note(code: str, text: str, method: str = "") -> None:
    """Say why a number is absent, or what was assumed to give it."""
    _give("notes", Notice(code, text, method))


def detail(code: str, text: str, method: str = "") -> None:
    """Say how a table was read or analysed."""
    _give("details", Notice(code, text, method))


def _give(level: str, notice: Notice) -> None:
    notices = _OPEN.get()
    if notices is not None and notice not in getattr(notices, level):
        getattr(notices, level).append(notice)
