import os
import runpy
from pathlib import Path

import pytest
from hypothesis import core, settings
from matplotlib.backends.backend_pdf import FigureCanvasPdf
from matplotlib.layout_engine import ConstrainedLayoutEngine
from threadpoolctl import threadpool_limits

SEED_SHIFT = int(os.environ.get("FRBSIM_SEED_SHIFT") or 0)
SHIFTER = Path(__file__).with_name("seed_shift")

settings.register_profile("seeded", derandomize=not SEED_SHIFT, deadline=None, database=None)
settings.load_profile("seeded")
if SEED_SHIFT:
    core.global_force_seed = SEED_SHIFT
    inherited = [x for x in os.environ.get("PYTHONPATH", "").split(os.pathsep) if x]
    if str(SHIFTER) not in inherited:  # or else it ran when this process began
        runpy.run_path(str(SHIFTER / "sitecustomize.py"))
        os.environ["PYTHONPATH"] = os.pathsep.join([str(SHIFTER), *inherited])


@pytest.fixture
def unshifted_seeds(monkeypatch):
    """For a test that compares with what a stored folder's own seeds gave."""
    monkeypatch.delenv("FRBSIM_SEED_SHIFT", raising=False)


@pytest.fixture(scope="session", autouse=True)
def quick_figures():
    """Every figure is drawn as a PNG. Its layout and its PDF take several times as long."""
    whole = ConstrainedLayoutEngine.execute, FigureCanvasPdf.print_pdf
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ConstrainedLayoutEngine, "execute", lambda *_: None)
        patch.setattr(FigureCanvasPdf, "print_pdf", lambda _, path, **__: Path(path).touch())
        yield whole


@pytest.fixture
def whole_figures(quick_figures, monkeypatch):
    monkeypatch.setattr(ConstrainedLayoutEngine, "execute", quick_figures[0])
    monkeypatch.setattr(FigureCanvasPdf, "print_pdf", quick_figures[1])


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread():
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def data_folder():
    if not os.environ.get("FRBSIM_DATA"):
        pytest.skip("FRBSIM_DATA does not point at the real catalogues")
    return Path(os.environ["FRBSIM_DATA"])


@pytest.fixture(scope="session")
def blinkverse(data_folder):
    return data_folder / "FRB_PULSE_1753998052269.csv"
