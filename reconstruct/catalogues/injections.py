"""Read what a search found of injected bursts: one row for each, or a curve of the share found."""

import re
from dataclasses import replace

import numpy as np

from frbsim.instrument.injected import Injected
from frbsim.instrument.selection import injected_of
from frbsim.instrument.survey import Survey
from frbsim.instrument.telescope import THRESHOLD_SNR
from frbsim.spectrum import FWHM_PER_SIGMA, Bursts
from frbsim.support.arrays import Floats
from frbsim.support.errors import InputError
from frbsim.support.notices import note, warn
from frbsim.tables.burst_roles import BURST_ROLES, TOTAL_FLUENCE
from frbsim.tables.cells import some_numbers, truth_values
from frbsim.tables.files import beside_the_bursts, read_table
from frbsim.tables.raw import RawTable
from frbsim.tables.roles import ABOVE_ZERO, ANY_SIGN, Role, Schema, TypedTable
from frbsim.tables.units import split_label
from reconstruct.catalogues.screening.plausibility import placeholders

_PUT_IN = re.compile(r"(?<![a-z])(?:inj|injected|injection|input|true|sim)(?![a-z])[ _]?", re.I)
_CAME_OUT = r"(?<![a-z])(?:rec|det|meas|found|out|bonsai|obs)(?:[a-z]*ed|ection|put)?(?![a-z])"
_COUNT = "(?:n|num|number|is|was)?"
_FOUND = f"{_COUNT}(?:found|detected|det|recovered|rec|success)"
_TRIED = f"{_COUNT}(?:tried|trials|injected|injections|inj|total)|n|num|number"
_SHARE = (
    "(?:found|detected|detection|det|recovered|recovery)?"
    "(?:completeness|share|fraction|frac|efficiency|recall|probability|rate|percent)"
    "(?:found|detected|recovered|fraction|percent|pct)?|pdet"
)
_SHARE_ERROR = f"(?:{_SHARE})?(?:err|error|unc|uncertainty)|e(?:{_SHARE})"
# A later stage of the search judged each candidate, so having an S/N is not being found.
_JUDGED = re.compile("grade|score|prob|rfi|class|label|flag|pass|accept|verif|status|veto", re.I)
_LOWEST_CUT_SNR = 4  # no search reports candidates below this
# A curve without counts or errors is given the weight of a modest set of injections.
_TRIED_AT_A_POINT, _TRIED_IN_ALL = 100, 1000
_MANY_MISSED = 20
_MOST_POINTS = 50  # of a curve that need not rise

# What the search measured is not what was put in. A curve may begin at a fluence of 0.
_PUT_IN_ROLES = {
    "total_fluence": replace(TOTAL_FLUENCE, vague="fluence", typical=(0, 0), allowed=(0, np.inf)),
    "fluence": replace(BURST_ROLES["fluence"], allowed=(0, BURST_ROLES["fluence"].allowed[1])),
    "snr": replace(BURST_ROLES["snr"], preferred=None),
    "width": BURST_ROLES["width"],
    **{
        x: replace(BURST_ROLES[x], allowed=ABOVE_ZERO)
        for x in ("nu_peak", "nu_centre", "sigma", "fwhm")
    },
}
_OUTCOME_ROLES = {
    "found": Role("outcome", "found", _FOUND, cells="count"),
    "tried": Role("number tried", "tried", _TRIED, cells="count"),
    "share": Role("share found", "completeness", _SHARE, "shares"),
    "share_error": Role("share's error", "error", _SHARE_ERROR, "shares"),
    "recovered_snr": Role(
        "recovered S/N",
        "recovered_snr",
        "(?=.*(?:rec|det|meas|found|out|bonsai|obs)).*(?:snr|sn$|^sn).*",
        allowed=ANY_SIGN,
        unless="thresh|cut|err|expect",
        preferred=(),
    ),
}
INJECTIONS = Schema(
    {key: replace(x, unless=_CAME_OUT) for key, x in _PUT_IN_ROLES.items()} | _OUTCOME_ROLES,
    sought=(("found",), ("share",), ("recovered_snr",)),
)


def with_injections_read(survey: Survey, *, has_widths: bool = True) -> Survey:
    """With `injected`. It depends on the threshold and the kind of edges, so those come first.

    `has_widths` is of the bursts.
    """
    if not (path := survey.telescope.injections or survey.telescope.completeness):
        return survey
    with beside_the_bursts(path):
        raw = read_table(path, INJECTIONS)[0]
        values = injections_from(raw)
    injected = _injected(raw.name, values, survey, has_widths)
    used = sum(injected.tried)
    summary = f"{raw.name} gives {sum(injected.found):,.0f} found of {used:,.0f} injections"
    if (excluded := round(values["tried"].sum() - used)) > 0:
        summary += f", without {excluded:,} that the survey could not have listed"
    note("injections", f"{summary}.")
    return survey.with_telescope(injected=injected, injections=None, completeness=None)


def lists_injections(raw: RawTable) -> bool:
    """Whether it says what was found. A catalogue may have a probability, or be all `detected`."""
    options = TypedTable(raw, INJECTIONS).options
    missed = any((truth_values(x.cells) != 1).any() for x in options["found"])
    curve = any(not re.search("(?i)prob|rate", x.name) for x in options["share"])
    marked = any(_PUT_IN.search(x.name) or "recover" in x.name.lower() for x in raw.columns)
    return missed or curve or (marked and bool(options["recovered_snr"]))


def injections_from(raw: RawTable) -> dict[str, Floats]:
    """By role, in the standard units. Each row has a number `tried` and a number `found`."""
    table = TypedTable.strict(_as_put_in(raw), INJECTIONS)
    options = table.options
    found, tried = _outcomes(table)
    options["fluence"] = [x for x in options["fluence"] if x not in options["total_fluence"]]
    options["width"] = [x for x in options["width"] if x not in options["fwhm"]]
    by_fluence = options["total_fluence"] or options["fluence"]
    table.use(*(key for key in _PUT_IN_ROLES if key != "snr" or not by_fluence))
    values = {key: table.values(key) for key in _PUT_IN_ROLES if key in table}
    if "fwhm" in values:
        values["sigma"] = values.pop("fwhm") / FWHM_PER_SIGMA
    if "nu_centre" in values:
        values.setdefault("nu_peak", values.pop("nu_centre"))
    has_spectra = values.keys() >= {"total_fluence", "nu_peak", "sigma"}
    if not (has_spectra or values.keys() & {"fluence", "snr"}):
        raise InputError(
            f"{raw.name} does not say how bright its injections were. Its columns are "
            f"{raw.column_list()}. It needs fluence_jy_ms (averaged over the band), or snr, or "
            "total_fluence_jy_ms_mhz with nu_peak_mhz and sigma_mhz."
        )
    if not found.sum() and tried.sum() >= _MANY_MISSED:
        raise InputError(f"{raw.name}: no injection was found. Check the column that says so.")
    table.report()
    return values | {"found": found, "tried": tried}


def _as_put_in(raw: RawTable) -> RawTable:
    """With snr_inj called snr. A plain snr beside it is then what came out."""
    plain = {x: _PUT_IN.sub("", x.name).strip("_ ") or x.name for x in raw.columns}
    marked = [name for column, name in plain.items() if name != column.name]
    taken = [x for x in _PUT_IN_ROLES.values() if any(map(x.is_plainly, marked))]
    for column, name in plain.items():
        if name == column.name and any(x.is_plainly(name) for x in taken):
            plain[column] = f"recovered {name}"
    return replace(raw, columns=[replace(column, name=name) for column, name in plain.items()])


def _outcomes(table: TypedTable) -> tuple[Floats, Floats]:
    """How many were found and how many tried in each row."""
    raw, options = table.raw, table.options
    # A column n that counts up is the injection's number.
    serial = [x for x in options["tried"] if (np.diff(some_numbers(x.cells, len(raw))) == 1).all()]
    options["tried"] = [x for x in options["tried"] if len(raw) < 3 or x not in serial]
    table.use("tried")
    tried = table.values("tried") if "tried" in table else np.ones(len(raw))
    is_flag = any(np.isfinite(truth_values(x.cells)).all() for x in options["found"])
    if options["found"] and ("tried" in table or is_flag or not options["share"]):
        table.use("found")
        if "tried" not in table:
            unclear = np.isnan(truth_values(table.matches["found"].column.cells))
            raw.refuse_where(unclear, f"'{table.label('found')}' is neither true nor false")
        found = table.values("found")
        raw.refuse_where(found % 1 > 0, "a count is not whole; call a share completeness")
        raw.refuse_where(found > tried, "more found than tried")
        return found, tried
    if options["recovered_snr"] and ("tried" not in table or not options["share"]):
        raw.refuse_where(tried > 1, "one S/N cannot say how many were found; add a column found")
        return _recovered(table), tried
    if not options["share"]:
        raise _no_outcome(raw, f"Its columns are {raw.column_list()}")
    return _curve(table, tried if "tried" in table else None)


def _no_outcome(raw: RawTable, why: str) -> InputError:
    return InputError(
        f"{raw.name} does not say what was found. {why}. It needs a column found (true for what "
        "passed every cut of the search), found and tried (counts), or completeness (a share)."
    )


def _recovered(table: TypedTable) -> Floats:
    """Found if the search gave it an S/N. A miss may be empty, 0, negative, a limit or a word."""
    table.use("recovered_snr")
    raw, label, snr = table.raw, table.label("recovered_snr"), table.numbers("recovered_snr")
    cells = table.matches["recovered_snr"].column.cells
    raw.refuse({i: x for i, x in snr.faults.items() if re.search(r"\d", str(cells[i]))})
    found = ((snr.values > 0) & (snr.limits >= 0)) | (truth_values(cells) == 1)
    if judged := [x.name for x in raw.columns if _JUDGED.search(split_label(x.name)[0])]:
        raise _no_outcome(raw, f"Having a '{label}' is not passing a cut on '{judged[0]}'")
    measured = np.where(found, snr.values, np.nan)
    if odd := [*np.flatnonzero(measured < _LOWEST_CUT_SNR), *placeholders(measured)]:
        raise _no_outcome(
            raw, f"An S/N of {measured[odd[0]]:g} in {raw.place(odd[0])} is no detection"
        )
    note("found-by-snr", f"{raw.name}: an injection with a '{label}' above 0 counts as found.")
    return found.astype(float)


def _curve(table: TypedTable, tried: Floats | None) -> tuple[Floats, Floats]:
    table.use("share")
    raw, label, shares = table.raw, table.label("share"), table.values("share")
    is_percent = shares.max() > 2 or "perc" in label.lower()
    scale = 100 if is_percent and not table.matches["share"].unit else 1
    shares = shares / scale
    raw.refuse_where(shares > 1, "the share found is over 100%")
    if tried is not None:
        return shares * tried, tried
    if len(raw) > _MOST_POINTS and "prob" in label.lower() and np.abs(np.diff(shares)).mean() > 0.1:
        raise _no_outcome(raw, f"'{label}' looks like a classifier's score")
    tried = np.full(len(raw), min(_TRIED_AT_A_POINT, _TRIED_IN_ALL / len(raw)), dtype=float)
    how = "no counts or errors, so each point"
    table.use("share_error")
    if "share_error" in table:
        # An error with no unit has that of its share.
        factor = 1 if table.matches["share_error"].unit else table.matches["share"].factor / scale
        errors = table.values("share_error") * factor
        # A share of 0 or 1 has no binomial error to go by.
        if (telling := (errors > 0) & (shares > 0) & (shares < 1)).any():
            implied = (shares * (1 - shares))[telling] / errors[telling] ** 2
            tried[:], how = np.median(implied), "errors by which a typical point"
            tried[telling] = implied
    note(
        "curve-weight",
        f"{raw.name} has {how} counts as {np.median(tried):.3g} injections. A column tried would "
        "state the number.",
    )
    return shares * tried, tried


def _injected(name: str, values: dict[str, Floats], survey: Survey, has_widths: bool) -> Injected:
    telescope, band = survey.telescope, survey.telescope.band
    found, tried = values["found"], values["tried"]
    width_ms: Floats = np.full(len(found), telescope.threshold_width_ms)
    if "width" in values and has_widths:
        width_ms = values["width"]
    elif "width" in values:  # the fit gives every burst one width, which must stand for these too
        warn(
            "injection-widths",
            f"The bursts have no widths, so those of {name} are not used. The completeness is "
            "right only if the injections last as long as the bursts do.",
        )
    elif "snr" not in values:
        warn(
            "injection-widths",
            f"{name} has no widths, so its fluences are taken to hold at "
            f"{telescope.threshold_width_ms:g} ms. If they do not, add a column width_ms.",
        )
    if "snr" in values:
        fluence: Floats = values["snr"] * telescope.threshold_at(width_ms) / THRESHOLD_SNR
    elif values.keys() >= {"nu_peak", "sigma"} and (tried == 1).all():
        spectra = values["nu_peak"], values["sigma"]
        total = values.get("total_fluence")
        if total is None:
            total = values["fluence"] * band.width_mhz / np.exp(band.ln_share(*spectra))
        ln_total = np.log(np.maximum(total, np.finfo(float).tiny))
        return injected_of(Bursts(ln_total, *spectra, width_ms), found, survey)
    elif "fluence" in values:
        fluence = values["fluence"]
    else:
        raise InputError(f"{name}: with total fluences, give each injection a row of its own.")
    if not (kept := (fluence > 0) & (tried > 0)).any():
        raise InputError(f"{name} has no injection with a fluence above 0.")
    columns = fluence * band.width_mhz, np.full(len(found), band.width_mhz), width_ms, found, tried
    return Injected.of(*(x[kept] for x in columns))
