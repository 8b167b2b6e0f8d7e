"""Tables and objects as populations."""

import numpy as np
import pandas as pd
import pytest
from populations import ARECIBO, SPECTRAL, assert_share
from programs import ROOT, frbsim, saved, small_campaign
from scipy import stats

from frbsim import InputError, SpectralPopulation, load_population, simulate
from frbsim.populations.burst_tables import COLUMNS
from reconstruct import reconstruct
from validation import campaign, load_campaign, load_result
from validation.campaigns.config import load_plan

F = COLUMNS[0]
TABLE = pd.DataFrame([[100.5, 1400, 50, 2], [300, 1500, 80.25, 4]], columns=COLUMNS)


def drawn(source, count):
    return load_population(source).draw(count, ARECIBO.telescope, np.random.default_rng(1))


def run(population, out=None, **changes):
    config = small_campaign(population=population, methods=["naive"], trials=2) | changes
    return campaign(config, out, jobs=1, progress=False)


def true_totals(done):
    return list(done.trials.query(f"quantity == '{F}'")["truth"])


class Weighted:
    def draw(self, count, rng):
        return TABLE.iloc[rng.integers(2, size=count)].assign(weight=lambda x: x["width_ms"] - 1)


@pytest.mark.parametrize("source", [TABLE.assign(weight=[1, 3]), Weighted()])
def test_bursts_are_picked_by_their_weight(source):
    assert_share(drawn(source, 500).width_ms == 4, 0.75)


def test_the_order_and_number_that_an_object_returns_do_not_matter():
    class SortedAndCut:
        def draw(self, count, rng):
            return TABLE.iloc[np.sort(rng.integers(2, size=count // 3))]

    bursts = drawn(SortedAndCut(), 900)
    assert len(bursts.width_ms) == 900
    assert_share(bursts.width_ms[:100] == 4, 0.5)


@pytest.mark.parametrize(
    "save",
    [
        lambda x, path: x.to_csv(path),
        lambda x, path: x.to_csv(path, sep=";", decimal=",", index=False, encoding="utf-8-sig"),
        lambda x, path: x.rename(columns=str.upper).to_csv(path, sep="\t", encoding="utf-16"),
        lambda x, path: x.to_excel(path, engine="openpyxl"),
        lambda x, path: (x * [1000, 0.001, 1, 1]).to_csv(
            path, header=["Total fluence (mJy ms MHz)", "Freq_peak [GHz]", "sigma_nu", "W"]
        ),
        lambda x, path: np.savetxt(path, x, header="my theory\n" + " ".join(x)),
    ],
)
def test_a_table_reads_alike_however_it_was_saved(tmp_path, save):
    save(TABLE, tmp_path / "t.csv")
    path = saved({"population": {"kind": "table", "file": "t.csv"}}, tmp_path / "p.toml")
    assert load_population(path) == load_population(TABLE) != load_population(TABLE * 1.001)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (TABLE.drop(columns="sigma_mhz"), "lacks sigma_mhz"),
        (TABLE[:0], "has no rows"),
        (TABLE.assign(width_ms=[1, -1]), "row 2: the width is negative"),
        (TABLE.assign(nu_peak_mhz=["high", 1]), "row 1: in 'nu_peak_mhz', 'high' is not a"),
        (TABLE.assign(weight=0), "every weight is 0"),
        (TABLE.assign(weight=[1, 2], burst="a"), "need the same weight"),
        (TABLE.assign(**{F: ["1,250", "80.5"]}), "row 1.*ambiguous"),
        (Weighted, "not its class"),
        ({"kind": "table"}, "takes one key"),
        ({"kind": "table", "file": ROOT / "LICENSE"}, "LICENSE"),
        ({"kind": "table", "file": ROOT / "docs"}, "not a folder from"),
        (type("Listing", (), {"draw": lambda *_: [1]})(), "must return a DataFrame"),
    ],
)
def test_a_bad_population_is_named(source, message):
    with pytest.raises(InputError, match=message):
        simulate(source, ARECIBO, 5)


def test_a_table_is_no_model_to_fit_with():
    with pytest.raises(InputError, match="no density"):
        reconstruct(simulate(TABLE, ARECIBO, 30).catalogue, ARECIBO, population=TABLE)


def test_a_campaign_uses_a_subclass_and_claims_none_of_its_parents_parameters():
    class Fixed(SpectralPopulation):
        def draw(self, count, telescope, rng):
            return drawn(TABLE[1:], count)

    population = Fixed(**dict(SPECTRAL))
    assert true_totals(run(population)) == pytest.approx([60 * 300] * 2)
    assert (
        load_plan(small_campaign(population=population))
        .scenarios["default"]
        .population.quantities()
        == {}
    )


def test_an_object_starts_each_trial_afresh_and_resumes_only_unchanged(tmp_path):
    class Brightening:
        def __init__(self, fluence):
            self.fluence = fluence

        def draw(self, count, rng):
            self.fluence += 1
            return TABLE.iloc[[1] * count].assign(**{F: self.fluence})

    run(Brightening(299), tmp_path, trials=1)
    assert true_totals(run(Brightening(299), tmp_path, trials=3)) == pytest.approx([60 * 300] * 3)
    with pytest.raises(InputError, match=r"population\.code\.version was"):
        run(Brightening(400), tmp_path)


class FromAGlobal:
    def draw(self, count, rng):
        return TABLE.iloc[[1] * count]


def test_a_campaign_leaves_the_users_class_tied_to_its_globals(monkeypatch):
    before = true_totals(run(FromAGlobal(), trials=1))
    monkeypatch.setitem(globals(), "TABLE", TABLE.assign(**{F: 600}))
    assert true_totals(run(FromAGlobal(), trials=1)) == pytest.approx([2 * before[0]])


def test_a_tables_campaign_resumes_only_with_the_same_numbers(tmp_path):
    population = {"kind": "table", "file": "t.csv"}
    config = saved(small_campaign(population=population, methods=["naive"]), tmp_path / "c.toml")
    command = ["campaign", config, "--out", tmp_path / "out", "--jobs", 1, "--no-report"]
    TABLE.to_csv(tmp_path / "t.csv")
    frbsim(*command, "--trials", 1)
    frbsim(*command, "--trials", 2)
    assert true_totals(load_campaign(tmp_path / "out")) == true_totals(run(TABLE))
    (TABLE * 1.01).to_csv(tmp_path / "t.csv")
    assert "population.sha256 was" in frbsim(*command, code=2).stderr


def test_a_result_folder_gives_a_posterior_draw_of_each_burst(tmp_path):
    simulate(SPECTRAL, ARECIBO, 60).catalogue.to_csv(table := tmp_path / "t.csv", index=False)
    options = ["--method", "joint", "--components", 1, "--effective-samples", 50, "--no-checks"]
    out = tmp_path / "result"
    frbsim("reconstruct", table, "--survey", "arecibo-2016", *options, "--no-report", "--out", out)
    rows, truth = load_result(out).bursts, drawn({"kind": "table", "file": out}, 3000)
    assert np.unique(np.exp(truth.ln_fluence)) == pytest.approx(np.sort(rows[f"{F}_draw"]))
    chipped = rows.query("type != 'in-band'")
    assert (chipped[f"{F}_draw"] != chipped[F]).all()


def test_a_folder_without_draws_gives_its_medians():
    folder = ROOT / "tests/stored/format-2/result"
    result, truth = load_result(folder), drawn({"kind": "table", "file": folder}, 3000)
    rows = result.bursts.query("method == 'flexible'").merge(result.catalogue[["id", "width_ms"]])
    found = np.unique([np.exp(truth.ln_fluence), *list(vars(truth).values())[1:]], axis=1).T
    assert found == pytest.approx(rows.sort_values(F)[list(COLUMNS)].to_numpy())


def test_a_burst_of_two_components_is_seen_as_their_sum():
    parts = [[200, 1300, 30, 2], [100, 1720, 40, 5]]
    simulation = simulate(pd.DataFrame(parts, columns=COLUMNS).assign(burst="a"), ARECIBO, 1)
    (seen,), (truth,) = simulation.catalogue.itertuples(), simulation.truth.itertuples()
    assert (getattr(truth, F), truth.nu_peak_mhz, seen.width_ms) == pytest.approx((300, 1440, 3))
    mhz = np.linspace(1150, 1730, 58001)
    spectrum = sum(f * stats.norm.pdf(mhz, peak, sigma) for f, peak, sigma, _ in parts)
    low = mhz[np.argmax(spectrum > ARECIBO.telescope.threshold_at(3))]
    # The simulator's channels are 0.57 MHz wide.
    assert (seen.nu_low_mhz, seen.nu_high_mhz) == pytest.approx((low, 1730), abs=0.6)
    assert seen.fluence_jy_ms == pytest.approx(spectrum[mhz >= low].mean(), rel=0.003)


def test_components_are_refused_where_only_one_gaussian_can_be_listed():
    fitted = ARECIBO.changed({"catalogue.edges": "fitted"})
    with pytest.raises(InputError, match="threshold edges"):
        simulate(TABLE.assign(burst=1), fitted, 5)
