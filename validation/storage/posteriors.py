"""The population draws that a result keeps, whatever their kind: one JSON line each, gzipped."""

import gzip
import json
import zlib
from pathlib import Path

from frbsim.populations import Population, parse_population
from frbsim.support.errors import InputError
from reconstruct.methods.interface import Posterior
from reconstruct.methods.reconstruction import Reconstruction
from reconstruct.methods.registry import named_generator

# A calibration takes one for each trial, and starts over when it has used them all.
KEPT_DRAWS = 500


def kept_posteriors(result: Reconstruction) -> dict[str, Posterior]:
    """Each fitted method's draws in random order, the same before and after storing."""
    return result.posteriors or {
        method: _thinned(x.posterior, result.settings.seed)
        for method, x in result.results.items()
        if x.posterior and x.convergence
    }


def posterior_name(method: str) -> str:
    return f"posterior-{method}.jsonl.gz"


def write_posterior(posterior: Posterior, path: Path) -> None:
    lines = "".join(json.dumps(posterior.draw(i).to_dict()) + "\n" for i in range(posterior.size))
    path.write_bytes(gzip.compress(lines.encode(), mtime=0))


def read_posterior(path: Path, best: Population) -> Posterior:
    try:
        tables = [json.loads(line) for line in gzip.decompress(path.read_bytes()).splitlines()]
    except (OSError, EOFError, ValueError, zlib.error):
        tables = []
    if not tables:
        raise InputError(f"{path} is missing or damaged. Run `frbsim reconstruct` again.")
    return Posterior(best, len(tables), lambda i: parse_population(tables[i], str(path)))


def _thinned(posterior: Posterior, seed: int) -> Posterior:
    order = named_generator(seed, "calibration truths").permutation(posterior.size)[:KEPT_DRAWS]
    return Posterior(posterior.best, len(order), lambda i: posterior.draw(order[i]))
