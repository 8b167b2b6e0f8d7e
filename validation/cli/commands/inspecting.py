"""`frbsim inspect`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from frbsim.instrument.survey import Survey
from frbsim.support.errors import InputError
from reconstruct.catalogues import describe_catalogue
from validation.cli.output import print_warnings
from validation.cli.survey_options import optional_survey


def run(file: Path, options: Mapping[str, Any]) -> None:
    given = optional_survey(options)
    if isinstance(given, Survey):
        found = describe_catalogue(file, given)
    else:
        found = describe_catalogue(file, None, conventions=given)
    print(found.text)
    print_warnings(found.warnings)
    if found.refusal:
        raise InputError(found.refusal)
