"""The likelihood of a row that has only a fluence is the density of the simulator's fluences."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from frbsim import load_survey
from frbsim.instrument.kinds import by_eye
from frbsim.observing.imperfections import Imperfections
from frbsim.observing.observation import is_detected, observe
from frbsim.spectrum import Bursts
from reconstruct.catalogues.rows.classification import classify, usable
from reconstruct.likelihood.burst_nodes import BurstRule
from reconstruct.likelihood.kinds import measurement_of, with_errors

# Of ln F, the peak, ln σ and ln W.
POPULATION = norm([4.4, 1500, 4.6, 1.0], [0.9, 200, 0.4, 0.5])
EMITTED, BINS, ROWS_IN_A_BIN = 60_000, 4, 12
FOLLOWS = 0.5


@pytest.mark.parametrize(
    ("edges", "over"),
    [
        *((edges, over) for edges in ("threshold", None) for over in ("burst", "band")),
        *(("fraction", "burst"), ("fitted", "band")),
    ],
)
def test_a_row_without_spectrum_or_width_has_the_simulated_density(edges, over):
    changes = {"catalogue.edges": edges, "catalogue.fluence_over": over}
    survey, rng = load_survey("arecibo-2016").changed(changes), np.random.default_rng(1)
    x, peak_mhz, *logs = POPULATION.rvs((EMITTED, 4), rng).T
    marks = {} if edges else {"edges_follow_threshold": FOLLOWS, "edge_scatter": 0.4}
    exact = survey.changed({"catalogue.sigma_error": 0}) if edges == "fitted" else by_eye(survey)
    seen = observe(Bursts(x, peak_mhz, *np.exp(logs)), exact, Imperfections(**marks), rng)
    columns = ["nu_low_mhz", "nu_high_mhz", "width_ms", "fluence_jy_ms"]
    table = pd.DataFrame({name: seen[name] for name in columns})[is_detected(seen["fate"])]
    ln_listed = np.log(table["fluence_jy_ms"])
    borders = np.quantile(ln_listed, np.linspace(0.1, 0.95, BINS + 1))
    steps = np.diff(borders)[:, None] / ROWS_IN_A_BIN
    asked = borders[:-1, None] + steps * (np.arange(ROWS_IN_A_BIN) + 0.5)

    bare = pd.DataFrame({"fluence_jy_ms": np.exp(asked.ravel())})
    whole = table[:50].assign(nu_centre_mhz=1400.0, sigma_mhz=100.0)
    catalogue = usable(classify(pd.concat([bare, whole], ignore_index=True), survey), survey)
    rows = with_errors(catalogue, survey)[: asked.size]
    assert not rows.has_spectrum.any()

    def terms(nodes):
        at = [nodes.ln_fluence, nodes.nu_peak_mhz, *np.log([nodes.sigma_mhz, nodes.width_ms])]
        ln_density = POPULATION.logpdf(np.stack(at, axis=-1)).sum(axis=-1)
        return np.exp(nodes.ln_weight + ln_density) * nodes.marked(FOLLOWS) + 1e-300

    rule = BurstRule.start(rows, measurement_of(by_eye(survey))).adapted(terms, 1)
    density = np.zeros(len(rows))
    for nodes in rule.blocks(20, 2):
        density[nodes.rows] = terms(nodes).sum(axis=0)
    expected = EMITTED * (density.reshape(asked.shape) * steps).sum(axis=1)
    # Counts of 8,000 or more scatter by 1%. Marks are kept only to first order in their scatter.
    tolerance = 0.04 if edges else 0.08
    assert expected == pytest.approx(np.histogram(ln_listed, borders)[0], rel=tolerance)
