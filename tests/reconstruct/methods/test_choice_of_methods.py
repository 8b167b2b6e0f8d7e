"""Which methods run, and whether the paper's analyses come with them."""

import pytest
from populations import ARECIBO, SPECTRAL

from frbsim import InputError, simulate
from reconstruct.pipeline import prepare

FOUR, TWO = ("naive", "paper", "joint", "flexible"), ("naive", "flexible")
FITTED = ARECIBO.changed({"catalogue.edges": "fitted"})


def prepared(survey=ARECIBO, **options):
    return prepare([simulate(SPECTRAL, survey, 40).catalogue], [survey], **options)


def mine(catalogue, survey, rng):
    return {"rows": len(catalogue)}


@pytest.mark.parametrize(
    ("methods", "chosen", "with_paper", "components"),
    [
        (None, TWO, False, "auto"),
        ("all", FOUR, True, 1),
        (["all"], FOUR, True, 1),
        (["all", mine], ("mine", *FOUR), True, 1),
        (["flexible", mine], ("mine", "flexible"), False, "auto"),
        ("paper", ("paper",), True, "auto"),
        ("joint", ("joint",), True, "auto"),
    ],
)
def test_what_is_asked_for_is_run(methods, chosen, with_paper, components):
    settings = prepared(methods=methods).settings
    assert settings.methods == chosen
    assert (settings.paper_analyses, settings.components) == (with_paper, components)


def test_all_keeps_the_papers_analyses_where_its_method_cannot_run():
    inputs = prepared(FITTED, methods="all")
    assert (inputs.settings.methods, inputs.settings.paper_analyses) == (TWO, True)
    assert [x.code for x in inputs.notices.notes].count("method-not-run") == 2
    assert "method-not-run" not in [x.code for x in prepared(FITTED).notices.notes]


def test_a_population_that_the_flexible_method_cannot_use_goes_to_the_one_that_can():
    assert prepared(population=SPECTRAL).settings.methods == ("naive", "joint")
    assert prepared(FITTED, population=SPECTRAL).settings.methods == TWO


def test_a_rerun_cannot_take_a_users_code_from_its_folder():
    earlier = prepared(methods=[mine]).settings
    with pytest.raises(InputError, match="--method"):
        prepared(earlier=earlier)


def test_a_small_catalogue_is_warned_of_with_a_code():
    assert {x.code for x in prepared().notices.warnings} == {"outside-validated-range"}
