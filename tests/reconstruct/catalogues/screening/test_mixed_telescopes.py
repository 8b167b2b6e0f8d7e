"""Rows of several telescopes, receivers or kinds of edge are never one sample in silence."""

import shlex

import numpy as np
import pandas as pd
import pytest
from tables import BAND, classified, invented, read, warned

from frbsim.support.errors import InputError

TABLE = invented(60)


def halves(first, second):
    return np.resize([first, second], len(TABLE))


def advised(message):
    name, _, text = shlex.split(message.split("--select ")[1].split(". ")[0])[0].partition("=")
    return {name: text.removesuffix(".")}


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("Telescope", ("one", "two")),
        ("tel_id", (1, 2)),
        ("scope", ("x", "y")),
        ("Rcvr", ("upper", "lower")),
        ("where", ("FAST", "GBT")),
        ("where", ("Effelsberg", "Hilltop")),
        ("where", ("DishA", "DishB")),
        ("what", ("L-band", "S-band")),
        ("what", ("1000-1500", "1100-1700")),
        ("Freq (MHz)", (1250, 1400)),
        ("snr_threshold", (7, 10)),
    ],
)
def test_a_mixture_is_named_and_the_advice_parts_it(name, values):
    table = TABLE.assign(**{name: halves(*values)})
    (warning,) = read(table).warnings
    assert "mixes 2" in warning and name in warning
    chosen = read(table, select=advised(warning))
    assert len(chosen.table) == 30 and not chosen.warnings


@pytest.mark.parametrize(
    ("column", "change", "evidence"),
    [
        ("fluence_jy_ms", lambda x: 30 * x, "hardly overlap"),
        ("fluence_jy_ms", lambda x: x + 0.12, "faintest bursts differ"),
        ("nu_low_mhz", lambda x: x.clip(lower=1150), "clipped at different"),
    ],
)
def test_the_values_speak_where_the_names_do_not(column, change, evidence):
    table = TABLE.assign(zq=halves("p", "q"))
    table.loc[:9, "nu_low_mhz"] = 1000
    table.loc[1::2, column] = change(table[column][1::2])
    assert evidence in warned(read(table))


def test_unexplained_groups_get_a_remark_and_are_not_sources():
    reading = read(TABLE.assign(src=halves("coherent", "incoherent")))
    assert not reading.warnings
    assert "'src'" in reading.text("groups-of-rows")


def test_classes_of_burst_are_no_mixture():
    table = invented(2000)
    table = table.assign(type=classified(read(table))["type"], drift=np.resize(["up", "no"], 2000))
    reading = read(table)
    assert not reading.warnings and not reading.said.notes


def test_telescopes_in_the_ids_are_noticed():
    table = TABLE.assign(id=TABLE["id"] + halves("-wb", "-o8"))
    assert "mixed-telescopes" in read(table).codes


def test_stations_with_their_bands_as_edges():
    east = TABLE.assign(station="east", nu_low_mhz=1186, nu_high_mhz=1314)
    north = east[:10].assign(station="north", nu_low_mhz=1000, nu_high_mhz=1128)
    table = pd.concat([east, north])
    with pytest.raises(InputError, match=r"2 stations.*Events repeat: 10.*each receiver's band"):
        read(table)
    assert "edges-of-the-band" in read(table, select={"station": "east"}).codes
    assert not read(table, BAND, select={"station": "east"}, edges="none").warnings


@pytest.mark.parametrize("values", [("FWTM", "threshold"), ("FWHM", "FWTM")])
def test_mixed_kinds_of_edge_are_refused(values):
    table = TABLE.assign(how=halves(*values))
    with pytest.raises(InputError, match="mixes kinds of edge"):
        read(table)
    assert "mixed-edges" in read(table, edges="threshold").codes


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("edge_type", (1, 2)),
        ("is_fitted", ("yes", "no")),
        ("how", ("FWHM", "")),
        ("x", ("fit", "y")),
    ],
)
def test_a_hint_of_mixed_edges_is_a_warning_that_changes_nothing(name, values):
    reading = read(TABLE.assign(**{name: halves(*values)}))
    assert name in warned(reading) and reading.survey.catalogue.edges is None
