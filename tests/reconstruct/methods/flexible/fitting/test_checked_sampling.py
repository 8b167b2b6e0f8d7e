"""When a fit refines its nodes."""

import pytest
from populations import ARECIBO, SPECTRAL, observed

from reconstruct.methods.flexible.fitting.quadrature import NodeErrors, Quadrature
from reconstruct.methods.interface import FitOptions, only
from reconstruct.methods.registry import run_method
from reconstruct.sampling.chains import Chains


class StoppedError(Exception):
    """Ends the fit, and names what it did first."""


@pytest.mark.parametrize(
    ("effective_samples", "error", "first"),
    [(1000, 0.9, "refined"), (1000, 0.5, "sampled"), (50, 0.9, "sampled"), (50, 1.1, "refined")],
)
def test_only_a_long_run_refines_nodes_that_barely_pass(
    effective_samples, error, first, monkeypatch
):
    def refined(*_):
        raise StoppedError("refined")

    def sample(*_, **__):
        raise StoppedError("sampled")
        yield

    warm_up = Chains.warm_up
    monkeypatch.setattr(Chains, "warm_up", lambda chains, _: warm_up(chains, 0))
    monkeypatch.setattr(Chains, "sample", sample)
    monkeypatch.setattr(Quadrature, "errors", lambda *_: NodeErrors(error, 0, 9))
    monkeypatch.setattr(Quadrature, "refined", refined)
    bursts = only(observed(SPECTRAL, ARECIBO, 40)[0], ARECIBO)
    with pytest.raises(StoppedError, match=first):
        run_method("flexible", bursts, FitOptions(effective_samples=effective_samples), 1)
