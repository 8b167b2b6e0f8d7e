"""Catalogues with invented numbers, and short ways to read them."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from frbsim.instrument.survey import load_survey
from frbsim.support.notices import Notices, collecting
from reconstruct import catalogues
from reconstruct.catalogues.rows.classification import classify

BAND = load_survey({"telescope": {"band_mhz": [1000, 1500]}, "source": {"redshift": 0.1}})
SURVEY = BAND.changed({"telescope.threshold_jy_ms": 0.02, "telescope.threshold_width_ms": 1})


def invented(count=40, seed=0):
    """Bursts well above the threshold of `SURVEY`, minutes apart.

    It is a fixture, the same on any processor, so FRBSIM_SEED_SHIFT leaves it alone.
    """
    rng = np.random.Generator(np.random.PCG64(seed))
    centre, half = rng.normal(1250, 70, count), rng.uniform(50, 170, count)
    width = rng.lognormal(1, 0.4, count)
    return pd.DataFrame(
        {
            "id": [f"B{number + 1}" for number in range(count)],
            "mjd": (61200.1 + rng.uniform(0.001, 0.01, count).cumsum()).round(8),
            "nu_low_mhz": np.maximum(centre - half, 1000).round(1),
            "nu_high_mhz": np.minimum(centre + half, 1500).round(1),
            "width_ms": width.round(2),
            "fluence_jy_ms": (0.02 * width**0.5 * (1.2 + rng.lognormal(0, 1, count))).round(5),
        }
    )


def frame(text):
    """A table from lines of cells parted by commas, all kept as text."""
    header, *rows = (line.strip().split(",") for line in text.strip().split("\n"))
    return pd.DataFrame(rows, columns=header)


@dataclass(frozen=True)
class Told(catalogues.Reading):
    """A reading, with what was said on the way."""

    said: Notices = None

    @property
    def warnings(self):
        return self.said.warnings

    @property
    def codes(self):
        return [notice.code for notice in self.said.warnings + self.said.notes]

    def text(self, code):
        """Of the notices with this code, of which there must be some."""
        found = [x for level in vars(self.said).values() for x in level if x.code == code]
        assert found, f"no {code} in {self.said}"
        return "\n".join(found)


def told(reader, *arguments):
    with collecting() as said:
        reading = reader(*arguments)
    return Told(**vars(reading) | {"said": said})


def read_catalogue(table, survey):
    return told(catalogues.read_catalogue, table, survey)


def read(table, survey=SURVEY, **conventions):
    changes = {f"catalogue.{key}": value for key, value in conventions.items()}
    return read_catalogue(table, survey.changed(changes))


def classified(reading):
    return classify(reading.table, reading.survey)


def seen(reading):
    """The fluence of each burst that is used, in Jy ms MHz."""
    return classified(reading).query("reason == ''")["observed_fluence_jy_ms_mhz"].tolist()


def warned(reading):
    return "\n".join(reading.warnings)


def awkward(name):
    return Path(__file__).parent / "reconstruct/catalogues/awkward_inputs" / name


def in_band(low_mhz, high_mhz):
    return BAND.changed({"telescope.band_mhz": [low_mhz, high_mhz]})
