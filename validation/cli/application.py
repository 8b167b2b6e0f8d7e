"""The command line. It only declares options: each command imports its work when it runs."""

import atexit
import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from validation.campaigns.running.signals import terminate_as_interrupt
from validation.cli.survey_declarations import SurveyName, SurveyNames, with_survey_options

if TYPE_CHECKING:
    from validation.cli.output import Output

app = typer.Typer(
    help="Simulate fast radio bursts, reconstruct what a telescope cut off, and test the answer.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)

Out = Annotated[Path | None, Option(metavar="DIR", help="Output folder [default: under results/].")]
Force = Annotated[bool, Option("--force", help="Write beside other files, or over an earlier run.")]
Report = Annotated[bool, Option(help="Draw the figures and report.html.")]
Seed = Annotated[int | None, Option(min=0, help="Random seed [default: the file's, or 1].")]
Jobs = Annotated[int | None, Option(help="Cores to use [default: all]. No result depends on it.")]
SlopeRange = Annotated[
    tuple[float, float] | None,
    Option(metavar="ERG ERG", help="Measure slopes between these [default: from the data]."),
]
Observer = Annotated[
    str | None,
    Option(metavar="channels", help="Observe on noisy channels [default: as the file says]."),
]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run trials on a dask cluster.")]


@contextmanager
def _plain_errors(after_interrupt: str = "Nothing was written.") -> Iterator[None]:
    """One message and no traceback: exit 2 for a mistake, 1 for a failing machine."""
    try:
        from frbsim.support.errors import InputError
        from frbsim.support.shadowing import shadowing

        try:
            if cause := shadowing():
                raise InputError(cause)
            with terminate_as_interrupt():
                yield
        except (InputError, OSError) as error:
            print(f"Error: {error}", file=sys.stderr)
            raise typer.Exit(2 if isinstance(error, InputError) else 1) from None
    except KeyboardInterrupt:
        print(f"\nStopped. {after_interrupt}", file=sys.stderr)
        raise typer.Exit(130) from None


_RESUME = "Finished trials are kept: run the same command to resume."


def _output(out: Path | None, force: bool, report: bool) -> "Output":
    from validation.cli.output import Output

    return Output(out, force, report)


def _show_version(asked: bool) -> None:
    if asked:
        from validation.storage.numerics import numerics

        print(f"frbsim {numerics()}")
        raise typer.Exit


_VERSION = Option("--version", callback=_show_version, is_eager=True, help="Print the version.")


@app.callback()
def _common_options(_version: Annotated[bool, _VERSION] = False) -> None:
    pass


@app.command()
def simulate(
    config: Annotated[Path, Argument(help="A campaign, a population file or a result folder.")],
    out: Out = None,
    survey: SurveyName = None,
    bursts: Annotated[int | None, Option(min=1, help="Bursts to detect.")] = None,
    seed: Seed = None,
    observer: Observer = None,
    force: Force = False,
    report: Report = True,
) -> None:
    """Simulate one catalogue, and the truth behind it."""
    with _plain_errors():
        from validation.cli.commands import simulating

        output = _output(out, force, report)
        simulating.run(config, survey, output, bursts=bursts, seed=seed, observer=observer)


@app.command()
@with_survey_options
def reconstruct(
    context: typer.Context,
    file: Annotated[list[Path], Argument(help="A table of bursts, or one for each survey.")],
    survey: SurveyNames = None,
    out: Out = None,
    method: Annotated[
        list[str] | None,
        Option(
            metavar="M",
            help="naive, paper, joint, flexible, all, or your own as FILE.py:FUNCTION; repeatable. "
            "paper brings its analyses [default: flexible and naive].",
        ),
    ] = None,
    components: Annotated[
        str | None,
        Option(
            metavar="1|2|3|auto",
            help="Of the joint method [default: 1 beside flexible, else auto].",
        ),
    ] = None,
    min_energy: Annotated[
        float | None,
        Option(
            metavar="ERG", help="Fit the named forms above this [default: where half are found]."
        ),
    ] = None,
    form: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Draw and quote this named form, or fit mine.py:function too."),
    ] = None,
    slope_range: SlopeRange = None,
    population: Annotated[
        Path | None,
        Option(
            metavar="P",
            help="Use this file's or result's population; without threshold edges, its spectra.",
        ),
    ] = None,
    epochs: Annotated[
        str | None, Option(metavar="MJD[,MJD]", help="Compare the epochs between these times.")
    ] = None,
    calibrate: Annotated[
        int | None, Option(metavar="N", min=1, help="Calibrate with N matched trials.")
    ] = None,
    effective_samples: Annotated[
        int | None, Option(help="Sample until there are this many [default: 1000].")
    ] = None,
    checks: Annotated[
        bool, Option(help="Run the checks, the named forms and the analyses.")
    ] = True,
    seed: Annotated[int | None, Option(min=0, help="Random seed [default: 1].")] = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    force: Force = False,
    report: Report = True,
) -> None:
    """Reconstruct a catalogue's hidden energies and bandwidths.

    Run again on its folder, it takes the settings that it does not state from run.json.
    """
    with _plain_errors(_RESUME if calibrate else "Nothing was written."):
        from frbsim.support.cores import checked_jobs, using_cores
        from validation.cli.commands import reconstructing

        of_fit = {
            "methods": method,
            "components": int(components) if components in ("1", "2", "3") else components,
            "population": population,
            "epochs": epochs,
            "effective_samples": effective_samples,
            "seed": seed,
            "min_energy_erg": min_energy,
            "forms": form,
            "slope_range_erg": slope_range,
        }
        how: dict[str, Any] = {"trials": calibrate, "jobs": jobs, "scheduler": scheduler}
        with using_cores(checked_jobs(jobs)):
            reconstructing.run(
                file, context.params, of_fit, _output(out, force, report), checks=checks, **how
            )


@app.command()
def forecast(
    result: Annotated[Path, Argument(help="A folder from `reconstruct`.")],
    survey: SurveyNames = None,
    hours: Annotated[
        float | None, Option(metavar="H", help="[default: as long as was observed]")
    ] = None,
    out: Out = None,
    seed: Annotated[int, Option(min=0, help="Random seed.")] = 1,
    force: Force = False,
    report: Report = True,
) -> None:
    """Predict what other telescopes would see of a fitted source, and rank them."""
    with _plain_errors():
        from validation.cli.commands import forecasting

        forecasting.run(result, survey or [], hours, seed, _output(out, force, report))


@app.command()
def rates(
    file: Annotated[Path, Argument(help="A table of bursts. Only their times are needed.")],
    log: Annotated[
        Path, Option(metavar="FILE", help="The observing log, with empty sessions too.")
    ],
    survey: SurveyName = None,
    select: Annotated[
        list[str] | None, Option(metavar="COLUMN=TEXT", help="Keep these bursts; repeatable.")
    ] = None,
    column: Annotated[
        list[str] | None, Option(metavar="ROLE=NAME", help="Name a column; repeatable.")
    ] = None,
    out: Out = None,
    seed: Annotated[int, Option(min=0, help="Random seed.")] = 1,
    force: Force = False,
    report: Report = True,
) -> None:
    """Give each session's rate, and fit a Weibull distribution to the waiting times."""
    with _plain_errors():
        from validation.cli.commands import timing

        reading = {"survey": survey, "select": select, "column": column}
        timing.run(file, log, reading, seed, _output(out, force, report))


@app.command()
def campaign(
    config: Annotated[Path, Argument(help="A campaign's TOML file.")],
    out: Out = None,
    trials: Annotated[int | None, Option(min=1, help="Trials for each scenario.")] = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    seed: Seed = None,
    slope_range: SlopeRange = None,
    observer: Observer = None,
    rerun: Annotated[
        int | None, Option(metavar="TRIAL", min=0, help="Run only this trial, here.")
    ] = None,
    scenario: Annotated[
        str | None, Option(metavar="LABEL", help="The scenario of --rerun.")
    ] = None,
    force: Force = False,
    report: Report = True,
    all_scores: Annotated[
        bool, Option("--all-scores", help="Print every score, not only the conclusion.")
    ] = False,
) -> None:
    """Measure bias and coverage over many injections. The same command resumes."""
    with _plain_errors(_RESUME):
        from frbsim.support.errors import InputError
        from validation.cli.commands import campaigning

        if scenario is not None and rerun is None:
            raise InputError("--scenario only names the scenario of --rerun. Add that, or drop it.")
        plan: dict[str, Any] = {"seed": seed, "slope_range_erg": slope_range, "observer": observer}
        output = _output(out, force, report)
        if rerun is not None:
            raise typer.Exit(campaigning.rerun(config, output, scenario, rerun, **plan))
        plan |= {"trials": trials, "jobs": jobs, "scheduler": scheduler}
        campaigning.run(config, output, all_scores=all_scores, **plan)


@app.command()
@with_survey_options
def inspect(
    context: typer.Context,
    file: Annotated[Path, Argument(help="A table of bursts.")],
    survey: SurveyName = None,
) -> None:
    """Show how a table is read, and print a survey file to start from."""
    with _plain_errors():
        from validation.cli.commands import inspecting

        inspecting.run(file, context.params)


@app.command()
def fetch(
    name: Annotated[str, Argument(help="The data set: blinkverse or nancay-log.")],
    out: Annotated[Path | None, Option(metavar="DIR", help="[default: your cache]")] = None,
) -> None:
    """Download a public catalogue, and print its path."""
    with _plain_errors():
        from validation.storage import fetching

        print(fetching.fetch(name, out))
        print(fetching.DATASETS[name].credit, file=sys.stderr)


@app.command()
def compare(
    results: Annotated[list[Path], Argument(help="Two or more folders from `reconstruct`.")],
    out: Out = None,
    force: Force = False,
    report: Report = True,
) -> None:
    """Set results side by side, and overlay their populations."""
    with _plain_errors():
        from validation.cli.commands import comparing

        comparing.run(results, _output(out, force, report))


@app.command()
def spectra(
    files: Annotated[list[Path], Argument(help="Dedispersed dynamic spectra in .npz files.")],
    survey: SurveyName = None,
    flux_scale: Annotated[
        float | None, Option(metavar="JY", help="Flux density of one unit of the data.")
    ] = None,
    narrow_band: Annotated[
        tuple[float, float] | None,
        Option(metavar="LOW HIGH", help="In MHz [default: the central 80%]."),
    ] = None,
    out: Out = None,
    force: Force = False,
    report: Report = True,
) -> None:
    """Rank the shapes of bursts' spectra, and measure a catalogue from them."""
    with _plain_errors():
        from validation.cli.commands import measuring

        measuring.run(files, survey, flux_scale, narrow_band, _output(out, force, report))


@app.command()
def report(folder: Annotated[Path, Argument(help="A folder that frbsim wrote.")]) -> None:
    """Redraw a folder's figures and report.html, with no refit."""
    with _plain_errors():
        from validation.cli.output import redraw

        print(f"\nReport: {redraw(folder)}")


def main() -> None:
    # By default Python looks for garbage after every 700 new objects, and again as it exits. The
    # libraries make a million that last, so that would take a third of a short command's time.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    # No matrix here is large enough for threads, which would only spin while they wait.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # A console that lacks σ or ± should show a stand-in, not stop the program.
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    app(prog_name="frbsim")
