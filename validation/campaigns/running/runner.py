"""A whole campaign: open or resume its folder, run what is missing, and write the scores."""

import html
import os
import sqlite3
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from frbsim.observing.channels.settings import Channels
from frbsim.support.cores import checked_jobs
from frbsim.support.errors import InputError, about
from frbsim.support.limits import MAX_TRIALS, require_at_most
from frbsim.support.message_text import counted
from frbsim.support.notices import collecting, warn
from frbsim.tables.own_csv import escape, unescape
from reconstruct.catalogues import read_own_csv, write_csv
from reconstruct.methods.own import SLOPES
from reconstruct.methods.registry import estimator_of
from reconstruct.results import quantity_of
from validation.campaigns.config import Plan, load_plan, require_enough_bursts
from validation.campaigns.running.execution import announce, run_pending
from validation.campaigns.running.signals import terminate_as_interrupt
from validation.campaigns.running.store import (
    STORE_NAME,
    OtherSettingsError,
    Store,
    is_busy,
    is_store,
)
from validation.campaigns.scores import scores_by, summarise, warn_of_trials
from validation.campaigns.trials.injection import simulate_scenario
from validation.campaigns.trials.trial import Trial, run_trial
from validation.storage.folders import claimed, staged
from validation.storage.numerics import numerics
from validation.storage.records import earlier_run, read_run, run_record

KIND = "campaign"
_FILES = ("summary.csv", "failures.csv", "trials.csv")
_IN_A_NOTEBOOK = ["scenario", "method", "quantity", "trials", "failed", "withheld"]
_IN_A_NOTEBOOK += [x + y for x in ("bias", "median_ratio", "coverage90") for y in ("", "_mcse")]
_DRAWN_FILE, _SPLIT_FILE = "drawn.csv", "split.csv"


@dataclass(frozen=True, repr=False)
class Campaign:
    """The scores of a finished campaign, as `campaign` and `load_campaign` return them.

    `report` gives its figures, and a table and a paragraph for a paper.

    Attributes
    ----------
    summary : pandas.DataFrame
        A row for each ``scenario``, ``method`` and ``quantity``. Its scores include ``bias``,
        ``rmse`` and ``coverage90``, the share of trials whose 90% interval held the truth. Columns
        that end in ``_mcse`` are their Monte Carlo standard errors. Every trial is counted in
        one of ``trials``, ``failed`` and ``withheld``. A swept number has a column of its name.
    failures : pandas.DataFrame
        The seed and the error of each trial that failed.
    warnings : list of str
        Failed trials, fits that did not converge, and other reasons to doubt the scores.
    folder : pathlib.Path
        Where it is stored. Without ``out`` this was a temporary folder, which is gone.
    numerics : dict of int
        The number of trials that each version of the code made.
    record : dict
        Its ``run.json``: every scenario's settings, the seed and the versions.
    """

    folder: Path
    summary: pd.DataFrame
    failures: pd.DataFrame
    warnings: list[str]
    numerics: dict[str, int] = field(default_factory=dict)
    record: dict[str, Any] = field(default_factory=dict)

    @property
    def swept(self) -> dict[str, dict[str, float | str]]:
        """For each scenario, the value of each swept setting."""
        return self.record.get("swept", {})

    def __repr__(self) -> str:
        return (
            f"<Campaign of {counted(self.summary['scenario'].nunique(), 'scenario')}, by "
            f"{', '.join(self.summary['method'].unique())}; warnings: {len(self.warnings)}. "
            "validation.report(campaign) gives the conclusion.>"
        )

    def _repr_html_(self) -> str:
        """For a notebook: every warning, and then the main scores."""
        stems = self.summary["quantity"].map(lambda x: quantity_of(x).stem)
        users = self.summary["method"].map(lambda x: estimator_of(x).is_users)
        table = self.summary[stems.isin(["total", *SLOPES]) | users].filter(_IN_A_NOTEBOOK)
        texts = [f"Warning: {text}" for text in self.warnings]
        texts.append("validation.report(campaign) has the conclusion, its figures and its table.")
        cells = table.to_html(index=False, float_format="{:.3g}".format, na_rep="")
        return "".join(f"<p>{html.escape(text)}</p>" for text in texts) + cells

    @cached_property
    def trials(self) -> pd.DataFrame:
        """A row for each scenario, trial, method and quantity, with its truth and estimate.

        It is read from the folder when first asked for.
        """
        return read_own_csv(self.folder / "trials.csv")

    @cached_property
    def drawn(self) -> pd.DataFrame:
        """A row for each scenario and trial, with the source's and observer's drawn settings."""
        path = self.folder / _DRAWN_FILE
        return read_own_csv(path) if path.exists() else pd.DataFrame(columns=["scenario", "trial"])

    def scores_by(self, setting: str) -> pd.DataFrame:
        """Score the trials apart, by something that they drew.

        Parameters
        ----------
        setting : str
            A column of ``drawn``, such as ``"edges"``. A number splits the trials into thirds.

        Returns
        -------
        pandas.DataFrame
            The rows of ``summary`` for each group of trials, which the column ``value`` names.
        """
        return scores_by(setting, self.drawn, self.trials, self.failures)

    def rank_table(self, scenario: str) -> pd.DataFrame:
        """What the figures need of one scenario, without holding all of `trials` in memory."""
        columns = ["scenario", "trial", "method", "quantity", "truth", "estimate", "rank"]
        if "trials" in vars(self):  # read already, perhaps from a folder that is gone
            return self.trials.loc[self.trials["scenario"] == scenario, columns[1:]]
        types = {"scenario": str, "method": "category", "quantity": "category"}
        pieces = pd.read_csv(
            self.folder / "trials.csv",
            usecols=columns,
            dtype=types,
            keep_default_na=False,
            na_values={"rank": "", "estimate": "", "truth": ""},
            chunksize=20_000,
        )
        table = pd.concat(x[x.pop("scenario") == escape(scenario)] for x in pieces)
        return table.assign(**{name: table[name].map(unescape) for name in ("method", "quantity")})


def load_campaign(folder: str | Path) -> Campaign:
    """Open the folder of a finished campaign, without running a trial.

    Parameters
    ----------
    folder : str or path
        The ``out`` of `campaign`, or the ``--out`` of ``frbsim campaign``.

    Returns
    -------
    Campaign
        The stored scores.

    Raises
    ------
    InputError
        If the folder holds no finished campaign, or is damaged.

    Examples
    --------
    >>> from validation import campaign, load_campaign
    >>> population = {
    ...     "kind": "spectral",
    ...     "nu_peak_mhz": {"mean": 1500, "sd": 150},
    ...     "ln_sigma": {"mean": 4.7, "sd": 0.5},
    ... }
    >>> config = dict(survey="arecibo-2016", population=population, bursts=60, methods=["naive"])
    >>> done = campaign(config, "scores", trials=2, jobs=1, progress=False)
    >>> load_campaign("scores").summary.equals(done.summary)
    True
    """
    folder = Path(folder)
    run = read_run(folder, KIND)
    summary, failures = (read_own_csv(folder / f"{name}.csv") for name in ("summary", "failures"))
    planned = run["settings"]["trials"] * len(run["settings"]["scenarios"])
    counts = run.get("trials_by_numerics", {run["numerics"]: planned})
    return Campaign(folder, summary, failures, run["warnings"], counts, run)


def unscored_methods(summary: pd.DataFrame) -> list[str]:
    """The methods that failed in every trial."""
    totals = summary.groupby("method", sort=False)[["trials", "failed"]].sum()
    return list(totals.index[(totals["trials"] == 0) & (totals["failed"] > 0)])


def campaign(
    config: str | Path | Mapping[str, Any],
    out: str | Path | None = None,
    *,
    trials: int | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
    progress: bool = True,
    slope_range_erg: tuple[float, float] | None = None,
    observer: Channels | Mapping[str, Any] | str | None = None,
) -> Campaign:
    """Measure the methods' bias and coverage on many catalogues whose truth is known.

    Each trial simulates a catalogue, runs the methods on it, and compares them with the truth.

    Parameters
    ----------
    config : path or mapping
        A campaign's TOML file, or a mapping laid out like one. It needs a ``survey``, a
        ``population`` and ``bursts``, the number detected in each catalogue.
    out : str or path, optional
        A folder in which each trial is stored as it ends, so that the same call resumes,
        and runs any failed trials again.
        ``frbsim report`` draws its figures. By default nothing is kept on disk.
    trials : int, optional
        The number of catalogues for each scenario. By default the config's, or else 200.
    seed : int, optional
        The seed from which each trial's is derived. By default the config's, or else 1.
    jobs : int, optional
        The number of trials to run at once, by default one for each core. No score depends on it.
    scheduler : str, optional
        The address of a dask scheduler, whose workers then run the trials in place of this machine.
    force : bool, default False
        Use ``out`` although it holds something else. Stored trials are discarded only if they
        cannot be resumed, and files that frbsim did not write are never replaced.
    progress : bool, default True
        Show a progress bar on standard error.
    slope_range_erg : (float, float), optional
        The lower and upper energy in erg between which every method measures the slope of N(>E),
        the number of bursts above energy E. By default the config's, or else each method's own.
    observer : "channels", mapping or Channels, optional
        Observes on noisy channels, as in `simulate`. By default as the config says.

    Returns
    -------
    Campaign
        The scores in ``summary``, with ``trials``, ``failures`` and ``warnings``.

    Raises
    ------
    InputError
        If the config is wrong or cannot be simulated, or ``out`` holds something else.
    OSError
        If the disk is full or the workers are lost. The finished trials stay in ``out``.

    Examples
    --------
    Two trials only show the layout. It takes 200 to measure a coverage of 90% to ±2%.

    >>> from validation import campaign
    >>> population = {
    ...     "kind": "spectral",
    ...     "nu_peak_mhz": {"mean": 1500, "sd": 150},
    ...     "ln_sigma": {"mean": 4.7, "sd": 0.5},
    ... }
    >>> config = {
    ...     "survey": "arecibo-2016",
    ...     "population": population,
    ...     "bursts": 100,
    ...     "methods": ["naive", "paper"],
    ...     "effective_samples": 50,
    ... }
    >>> done = campaign(config, trials=2, jobs=1, progress=False)
    >>> energy = done.summary.query("quantity == 'total_energy_erg'")
    >>> energy["method"].tolist()
    ['naive', 'paper']
    >>> scores = energy[["median_ratio", "coverage90"]]
    """
    plan = load_plan(
        config, trials=trials, seed=seed, slope_range_erg=slope_range_erg, observer=observer
    )
    require_enough_bursts(plan)
    _require_simulable(plan)
    return run_plan(plan, out, jobs=jobs, scheduler=scheduler, force=force, progress=progress)


def _require_simulable(plan: Plan) -> None:
    """A scenario that cannot be simulated is a mistake to report now, not in every trial."""
    tried = set()  # the workers wait meanwhile, so a sweep of sizes or methods is tried once
    for label, scenario in plan.scenarios.items():
        for member in scenario.members().values():
            small = member.model_copy(update={"bursts": 20, "hours": None})
            if (drawn := small.trial_seed(plan.seed, 0)) not in tried:
                tried.add(drawn)
                with about(f"{plan.origin}, scenario {label}"):
                    simulate_scenario(small, plan.seed)


def run_plan(
    plan: Plan,
    out: str | Path | None,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
    progress: bool = True,
) -> Campaign:
    jobs = checked_jobs(jobs)
    if out is None:
        with tempfile.TemporaryDirectory() as folder:
            done = run_plan(plan, folder, jobs=jobs, scheduler=scheduler, progress=progress)
            _ = done.trials, done.drawn  # read them before the folder goes
            return done
    with terminate_as_interrupt(), _opened(plan, Path(out), force) as store:
        if store.retry_count:
            announce(f"Running again {counted(store.retry_count, 'trial')} that failed.")
        run_pending(store, jobs=jobs, scheduler=scheduler, progress=progress)
        return _write_scores(store, Path(out))


def rerun_trial(plan: Plan, out: Path, label: str | None, index: int) -> Trial:
    """Run one trial in this process, and store it in place of its earlier record."""
    if label is None and len(plan.scenarios) == 1:
        (label,) = plan.scenarios
    if label is None or label not in plan.scenarios:
        raise InputError(f"Name one with --scenario: {'; '.join(plan.scenarios)}.")
    require_at_most(index + 1, MAX_TRIALS, "trials")
    with _opened(plan, out, force=False) as store:
        plan = store.plan
        seed = plan.scenarios[label].trial_seed(plan.seed, index)
        trial = run_trial(label, index, plan.scenario_of(label, index), seed)
        store.add(trial)
    return trial


@contextmanager
def _opened(plan: Plan, folder: Path, force: bool) -> Iterator[Store]:
    """`force` discards stored trials only if they cannot be resumed."""
    path = folder / STORE_NAME
    ours, run = is_store(path), earlier_run(folder)
    # Only a campaign's run.json can vouch for a file that is too damaged to recognise.
    if os.path.lexists(path) and not ours and not (ours is None and run and run["kind"] == KIND):
        raise InputError(
            f"{path} is damaged, or is not frbsim's. Move it away, or choose another --out."
        )
    with claimed(folder, {"kind": KIND}, _FILES, force=force, inputs=plan.inputs, begun=bool(ours)):
        try:
            try:
                store = Store(path, plan, announce)
            except (OtherSettingsError, sqlite3.DatabaseError) as error:
                if not force or isinstance(error, sqlite3.OperationalError):
                    raise
                path.unlink()
                store = Store(path, plan, announce)
            with closing(store):
                yield store
        except sqlite3.OperationalError as error:
            fix = "check the disk's space and permissions"
            if is_busy(error):
                fix = "close the program that is holding it"
            raise OSError(
                f"{path}: {error}. Finished trials are kept; {fix}, and the same command resumes."
            ) from error
        except sqlite3.DatabaseError as error:
            raise InputError(f"{path} is damaged ({error}). Move it away to start again.") from None


def _write_scores(store: Store, folder: Path) -> Campaign:
    plan, counts = store.plan, store.trials_by_numerics()
    summary, failures = summarise(plan, store), store.failures()
    scenarios = {label: scenario.to_dict() for label, scenario in plan.scenarios.items()}
    settings = {"trials": plan.trials, "scenarios": scenarios}
    with collecting() as said:
        plan.notices.pass_on()
        _warn_of_numerics(counts)
        warn_of_trials(summary, plan.trials)
    warnings: list[str] = [*said.warnings]
    run = run_record(KIND, settings, plan.seed, plan.sha256, warnings)
    run |= {"trials_by_numerics": counts, "swept": plan.swept}
    with staged(folder, run, inputs=plan.inputs) as scratch:
        write_csv(summary, scratch / "summary.csv")
        write_csv(failures, scratch / "failures.csv")
        with (scratch / "trials.csv").open("w", encoding="utf-8", newline="") as file:
            for position, rows in enumerate(store.all_rows()):
                write_csv(rows, file, header=position == 0)
        if len(drawn := store.drawn()):
            write_csv(drawn, scratch / _DRAWN_FILE)
        if settings_drawn := [x for x in plan.split_by if x in drawn]:
            done = Campaign(scratch, summary, failures, warnings)
            write_csv(pd.concat(map(done.scores_by, settings_drawn)), scratch / _SPLIT_FILE)
    return load_campaign(folder)


def _warn_of_numerics(counts: dict[str, int]) -> None:
    if set(counts) != {numerics()}:
        shares = ", ".join(f"{count} by {name}" for name, count in counts.items())
        verb = "mix trials made by different" if len(counts) > 1 else "are of trials made by other"
        warn(
            "other-numerics",
            f"The scores {verb} versions of frbsim's numerics: {shares}. This is {numerics()}. "
            "To score it alone, run the trials in a new folder.",
        )
