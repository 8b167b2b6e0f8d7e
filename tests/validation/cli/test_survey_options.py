"""Options become a survey's settings."""

import pytest

from frbsim import InputError, Survey
from validation.cli.survey_declarations import SETTING_OF
from validation.cli.survey_options import optional_survey


def test_every_option_names_a_setting():
    for setting in SETTING_OF.values():
        section, key = setting.split(".")
        assert key in Survey.model_fields[section].annotation.model_fields


@pytest.mark.parametrize(
    ("text", "masks"),
    [
        ("1226-1265,1514-1578:0.7", ((1226, 1265), (1514, 1578, 0.7))),
        ("1226.5 – 1265, 1514-1578", ((1226.5, 1265), (1514, 1578))),
        ("none", ()),
    ],
)
def test_masks(text, masks):
    assert optional_survey({"survey": "arecibo-2016", "mask": text}).telescope.masked_mhz == masks


@pytest.mark.parametrize("text", ["", "1226", "1226,1265", "1265-1226", "1226-1265:7", "1.2-1.3"])
def test_a_mask_that_cannot_be_meant_is_refused(text):
    with pytest.raises(InputError, match="mask"):
        optional_survey({"survey": "arecibo-2016", "mask": text})
