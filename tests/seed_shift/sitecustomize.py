"""With FRBSIM_SEED_SHIFT=N every seed gives other random numbers, as another processor's would.

conftest.py runs this file, and puts its folder on PYTHONPATH so that workers and commands do too.
It waits for NumPy to be imported, because some tests check that a command does not import it.
"""

import os
import sys
from importlib.machinery import PathFinder


def shift_generators(random):
    unshifted = random.default_rng

    def default_rng(seed=None):
        shift = int(os.environ.get("FRBSIM_SEED_SHIFT") or 0)
        if shift and isinstance(seed, list | tuple):
            return unshifted([shift, *seed])
        return unshifted([shift, seed] if shift and hasattr(seed, "__index__") else seed)

    random.default_rng = default_rng


class OnImport:
    @staticmethod
    def find_spec(name, path=None, target=None):
        if name != "numpy.random":
            return None
        spec = PathFinder.find_spec(name, path)
        load = spec.loader.exec_module
        spec.loader.exec_module = lambda module: (load(module), shift_generators(module))
        return spec


if "numpy.random" in sys.modules:
    shift_generators(sys.modules["numpy.random"])
else:
    sys.meta_path.insert(0, OnImport)
