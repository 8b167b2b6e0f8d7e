"""TOML files as editors save them and people type them."""

import pytest

from frbsim import InputError, load_survey

SURVEY = 'name = "Nançay"\n[telescope]\nband_mhz = [1230, 1742]\nthreshold_jy_ms = 0.2\n'


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_an_encoding_changes_nothing(tmp_path, encoding):
    (path := tmp_path / "s.toml").write_text(SURVEY, encoding, newline="\r\n")
    survey = load_survey(path)
    assert (survey.name, survey.telescope.threshold_jy_ms) == ("Nançay", 0.2)


@pytest.mark.parametrize("ending", ["", "\n"])
@pytest.mark.parametrize(
    ("line", "fix"),
    [
        ("hours_observed = 5,5", "decimal point"),
        (r'file = "C:\data\s.toml"', "in place of each backslash"),
        ("name = “a”", "curly quotes"),
        ("```", "fence"),
        ("hours_observed 5", "Expected '='"),
    ],
)
def test_a_slip_is_shown_with_its_fix(tmp_path, line, fix, ending):
    (path := tmp_path / "s.toml").write_text(f"# Nançay’s\n{SURVEY}{line}{ending}", "utf-8")
    with pytest.raises(InputError, match=fix) as error:
        load_survey(path)
    assert str(error.value).endswith(f"The line is: {line}")
