import os
from pathlib import Path

import pytest
from hypothesis import settings
from matplotlib.backends.backend_pdf import FigureCanvasPdf
from threadpoolctl import threadpool_limits

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def empty_pdfs(monkeypatch):
    """Each figure is still drawn, as a PNG. Embedding a PDF's fonts takes twice as long."""
    monkeypatch.setattr(FigureCanvasPdf, "print_pdf", lambda _, path, **__: Path(path).touch())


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
