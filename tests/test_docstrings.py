"""The public docstrings name every argument and attribute, and their examples run."""

import dataclasses
import doctest
import inspect
import re

import pytest

import frbsim
import reconstruct
import validation
from reconstruct.analyses.rates import Rates
from reconstruct.spectra.measuring import SpectraResult
from validation.reports.notebook import Report

PUBLIC = [getattr(x, name) for x in (frbsim, reconstruct, validation) for name in x.__all__]
FUNCTIONS = [*filter(inspect.isfunction, PUBLIC), frbsim.Survey.changed]
# The last three are not exported, but public functions return them.
CLASSES = [*filter(inspect.isclass, PUBLIC), Rates, Report, SpectraResult]
REPORT_MEMBERS = [name for name in vars(Report) if not name.startswith("_")]
METHODS = [x for name in REPORT_MEMBERS if inspect.isfunction(x := getattr(Report, name))]
# Their examples fit a population or start a program.
SLOW = {"calibrate", "campaign", "forecast", "load_result", "reconstruct", "report"}


def name_of(item):
    return item.__qualname__


def section(item, title):
    """The text under a numpydoc heading, or nothing."""
    _, *rest = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.cleandoc(item.__doc__), flags=re.M)
    return dict(zip(rest[::2], rest[1::2], strict=True)).get(title, "")


def described(item, title):
    """The names in a section that have a type and, indented beneath it, a description."""
    entries = re.findall(r"^(\S.*?) : .+\n +\S", section(item, title), flags=re.M)
    return [name.lstrip("*") for entry in entries for name in entry.split(", ")]


def examples_of(item):
    return doctest.DocTestParser().get_doctest(item.__doc__, {}, name_of(item), None, 0)


def test_an_entry_without_a_description_does_not_count():
    def sample():
        """Summary.

        Parameters
        ----------
        low, high : float
            Described.
        bare : int

        Returns
        -------
        total : float
            Not an argument.
        """

    assert described(sample, "Parameters") == ["low", "high"]


@pytest.mark.parametrize("function", FUNCTIONS + METHODS, ids=name_of)
def test_every_argument_is_described_in_order(function):
    arguments = [name for name in inspect.signature(function).parameters if name != "self"]
    assert described(function, "Parameters") == arguments


@pytest.mark.parametrize("function", FUNCTIONS, ids=name_of)
def test_every_function_has_a_result_and_an_example(function):
    assert section(function, "Returns")
    assert f"{function.__name__}(" in section(function, "Examples")
    assert examples_of(function).examples


@pytest.mark.parametrize("cls", CLASSES, ids=name_of)
def test_every_attribute_is_described(cls):
    if dataclasses.is_dataclass(cls):
        fields = [field.name for field in dataclasses.fields(cls)]
    else:
        fields = getattr(cls, "model_fields", ())
    assert sorted(described(cls, "Attributes")) == sorted(fields)


@pytest.mark.parametrize("name", REPORT_MEMBERS)
def test_every_member_of_a_report_has_a_docstring(name):
    assert getattr(Report, name).__doc__


@pytest.mark.parametrize(
    "item",
    [
        pytest.param(x, marks=[pytest.mark.slow] if name_of(x) in SLOW else [])
        for x in FUNCTIONS + METHODS + CLASSES
        if examples_of(x).examples
    ],
    ids=name_of,
)
def test_the_examples_run(item, tmp_path, monkeypatch):
    """Each starts with no names defined, as it would if a reader pasted it."""
    monkeypatch.chdir(tmp_path)
    messages = []
    outcome = doctest.DocTestRunner(verbose=False).run(examples_of(item), out=messages.append)
    assert not outcome.failed, "".join(messages)
