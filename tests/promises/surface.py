"""All that a user's script can lean on, as a set of lines. It uses public names only.

At a release, `python tests/promises/surface.py > tests/promises/VERSION.txt` records it.
"""

import csv
import dataclasses
import inspect
import json
import tempfile
import tomllib
from functools import partial
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
from pydantic import BaseModel
from typer.main import get_command
from typer.testing import CliRunner

from validation.cli import app

CONFIG = """
trials = 2
bursts = 60
methods = ["naive", "paper"]
effective_samples = 50
survey = "arecibo-2016"
[population]
kind = "spectral"
nu_peak_mhz = { mean = 1480, sd = 150 }
ln_sigma = { mean = 4.5, sd = 0.5 }
"""
FLEXIBLE_FOLDERS = ("flexible", "several", "forecast")
SURVEY = """
source = {{ redshift = 0.193 }}
[telescope]
band_mhz = {}
threshold_jy_ms = 0.057
threshold_width_ms = 4
min_bandwidth_mhz = 60
hours_observed = 2
"""


def python_names():
    for package in map(import_module, ("frbsim", "reconstruct", "validation")):
        for name in package.__all__:
            yield from _described(f"{package.__name__}.{name}", getattr(package, name))


def _described(name, thing):
    yield f"name {name}"
    if inspect.isfunction(thing) or inspect.ismethod(thing):
        yield from _arguments(name, thing)
    elif inspect.isclass(thing):
        if issubclass(thing, BaseModel):
            yield from _keys(name, thing)
        elif dataclasses.is_dataclass(thing):
            yield from _arguments(name, thing)
        for base in thing.__mro__:
            if base.__module__.split(".")[0] in ("frbsim", "reconstruct", "validation"):
                for member in vars(base):
                    if not member.startswith(("_", "model_")):
                        yield from _described(f"{name}.{member}", getattr(thing, member))


def _arguments(name, function):
    for position, x in enumerate(inspect.signature(function).parameters.values()):
        yield f"argument {name}({x.name})"
        if x.kind != x.KEYWORD_ONLY:
            yield f"position {name}({x.name}) {position}"
        yield f"{'required' if x.default is x.empty else 'optional'} {name}({x.name})"


def _keys(name, annotation):
    for inner in getattr(annotation, "__args__", ()):
        yield from _keys(name, inner)
    for key, field in getattr(annotation, "model_fields", {}).items():
        yield f"key {name}.{key}"
        yield from _keys(f"{name}.{key}", field.annotation)


def command_line():
    for name, command in get_command(app).commands.items():
        yield f"command {name}"
        for x in command.params:
            if x.param_type_name == "option":
                yield from (f"option {name} {flag}" for flag in (*x.opts, *x.secondary_opts))


def _run(folder, command, out, *arguments):
    words = [command, *map(str, arguments), "--out", str(folder / out)]
    done = CliRunner().invoke(app, words, catch_exceptions=False)
    assert done.exit_code == 0, done.output


def outputs(folder):
    """Run every command that writes, and list the files with their columns or keys."""
    run = partial(_run, folder)
    config, timed, survey = folder / "c.toml", folder / "timed.csv", ["--survey", "arecibo-2016"]
    config.write_text(CONFIG)
    run("simulate", "simulate", config)
    run("campaign", "campaign", config, "--jobs", 1)
    rng = np.random.default_rng(1)
    catalogue = pd.read_csv(folder / "simulate/catalogue.csv")
    catalogue.assign(mjd=60000 + rng.exponential(1e-3, 60).cumsum()).to_csv(timed, index=False)
    fit = ["--method", "naive", "--method", "paper", "--method", "joint", "--components", 1]
    fit += ["--effective-samples", 50, "--calibrate", 3, "--jobs", 1]
    run("reconstruct", "reconstruct", timed, *survey, "--hours", 2, *fit)
    run("reconstruct", "other", timed, *survey, "--method", "naive", "--no-checks", "--no-report")
    run("compare", "compare", folder / "reconstruct", folder / "other")
    (log := folder / "log.csv").write_text("mjd_start,duration_s\n60000,20000\n60001,3600\n")
    run("rates", "rates", timed, "--log", log)
    freq_mhz, sample = np.linspace(1155, 1725, 64), np.arange(400)
    burst = np.outer(np.exp(-(((freq_mhz - 1400) / 120) ** 2)), np.exp(-((sample - 200) ** 2) / 30))
    flux = 0.05 * (rng.normal(size=burst.shape) + 8 * burst)
    np.savez(folder / "b.npz", wfall=flux, dfs=freq_mhz, dt=5e-4, int_unit="Jy")
    run("spectra", "spectra", folder / "b.npz", *survey)
    yield from _listed(folder, "simulate", "campaign", "reconstruct", "compare", "rates", "spectra")


def flexible_outputs(folder, seed=1):
    """The same for the flexible method, alone and on two surveys, and for a forecast."""
    run, tables, surveys = partial(_run, folder), [], []
    (folder / "c.toml").write_text(CONFIG)
    for name, band_mhz in {"wide": [1150, 1730], "high": [1350, 1900]}.items():
        (survey := folder / f"{name}.toml").write_text(SURVEY.format(band_mhz))
        run("simulate", name, folder / "c.toml", "--survey", survey, "--seed", seed, "--no-report")
        tables.append(folder / name / "catalogue.csv")
        surveys += ["--survey", survey]
    fit = ["--method", "naive", "--method", "flexible", "--effective-samples", 50]
    run("reconstruct", "flexible", tables[0], *surveys[:2], *fit)
    run("reconstruct", "several", *tables, *surveys, *fit)
    run("forecast", "forecast", folder / "several", *surveys[2:], "--hours", 5)
    # Which energies get a count, and whether 90% are ever found, depends on the bursts drawn.
    lines = _listed(folder, *FLEXIBLE_FOLDERS)
    yield from (x for x in lines if "count_above_" not in x and "ninety_percent" not in x)


def _listed(folder, *outs):
    for out in outs:
        for path in (folder / out).rglob("[!.]*.*"):
            name = path.relative_to(folder).as_posix()
            yield f"file {name}"
            yield from (f"holds {name} {part}" for part in _parts(path))


def _parts(path):
    if path.suffix == ".csv":
        header, *rows = csv.reader(path.read_text("utf-8").splitlines())
        yield from header
        if path.name in ("summary.csv", "forecast.csv"):
            keys = [header.index(x) for x in ("method", "survey", "quantity") if x in header]
            yield from (" ".join(["row", *(row[i] for i in keys if row[i])]) for row in rows)
    elif path.suffix in (".json", ".toml"):
        yield from (json if path.suffix == ".json" else tomllib).loads(path.read_text("utf-8"))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        files = {*outputs(Path(scratch))}
        # Only what two catalogues both give is promised: the rest depends on chance.
        first, second = (
            {*flexible_outputs(Path(tempfile.mkdtemp(dir=scratch)), k)} for k in (1, 2)
        )
    print(*sorted({*python_names(), *command_line(), *files, *first & second}), sep="\n")
