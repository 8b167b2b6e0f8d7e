"""The compiled node sums against a plain sum in double precision, and their cache."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.special import expit, log_expit, logsumexp, softmax

from frbsim.instrument.eye import MARKINGS
from reconstruct.methods.flexible import compiling
from reconstruct.methods.flexible.fitting import kernel, lanes
from reconstruct.methods.flexible.fitting.likelihood import NodeBlock
from reconstruct.methods.flexible.model.density import Linear

ROWS, LAST = 60, kernel.PLAIN + kernel.LOGITS + kernel.MARKINGS


def random_case(rng, sizes, points, marked, spread):
    count = sum(sizes)
    rows = rng.integers(ROWS - LAST - 1, size=(count, kernel.PAIRS)).astype(np.uint16)
    values = np.hstack([rng.normal(size=(count, 24)), rng.random((count, 5 * marked)) + 1e-9])
    table = spread * rng.normal(size=(points, ROWS))
    table[:, -5:] = rng.dirichlet(np.ones(5), points)
    return NodeBlock(rows, values.astype(np.float32), np.cumsum([0, *sizes])), table


def plainly(block, table):
    """Each sum's log, the gradient of their total, and each node's share."""
    values, count = block.values.astype(float), len(block.rows)
    features = np.zeros((count, ROWS))
    for k, row in enumerate(block.rows.T):
        np.add.at(features, (np.arange(count), row), values[:, 2 * k])
        np.add.at(features, (np.arange(count), row + 1), values[:, 2 * k + 1])
    features[:, -LAST:-8] = values[:, 14:21]
    logit, markings = table[:, -8:-5] @ values[:, 21:24].T, values[:, 24:]
    mix = table[:, -5:] @ markings.T if markings.size else 1
    parts = np.hsplit(table @ features.T + log_expit(logit) + np.log(mix), block.starts[1:-1])
    shares = np.hstack([softmax(x, axis=1) for x in parts])
    gradient = shares @ features
    gradient[:, -9] = 0  # a node's own weight has no parameter
    gradient[:, -8:-5] = shares * expit(-logit) @ values[:, 21:24]
    gradient[:, -5:] = shares / mix @ markings if markings.size else 0
    return np.column_stack([logsumexp(x, axis=1) for x in parts]), gradient, shares


@pytest.mark.parametrize("seed", range(12))
def test_the_sums_and_their_gradient_are_the_plain_ones(seed):
    rng = np.random.default_rng(seed)
    sizes = rng.choice([1, 2, 17, 64, 65, 700], rng.integers(1, 40)).tolist()
    spread = (0.3, 3, 40)[seed % 3]  # the last has weights far beyond single precision's range
    block, table = random_case(rng, sizes, rng.choice([1, 7, 8, 9, 24]), seed % 2, spread)
    ln_sums, gradient, _ = plainly(block, table)
    found = block.summed(Linear(table, None, None, None), gradient=True)
    # An exponent of 24 terms is rounded to about 10⁻⁶ of its size.
    error = 2e-5 * (1 + spread)
    np.testing.assert_allclose(block.ln_sums(table), ln_sums, atol=error)
    np.testing.assert_allclose(found[:, 0], ln_sums.sum(axis=1), atol=error * len(sizes))
    np.testing.assert_allclose(found[:, 1:], gradient, rtol=10 * error, atol=30 * error)


def test_each_node_has_its_share_and_a_long_sum_loses_nothing():
    block, table = random_case(np.random.default_rng(1), [30_000] * 2, 11, True, 0.1)
    ln_sums, _, shares = plainly(block, table)
    np.testing.assert_allclose(block.shares(table), shares.reshape(11, 2, -1).mT, rtol=2e-5)
    np.testing.assert_allclose(block.ln_sums(table), ln_sums, atol=1e-6)


def test_a_point_that_is_not_finite_spoils_no_other():
    block, table = random_case(np.random.default_rng(1), [50, 50], 8, False, 1)
    sound = block.ln_sums(table)
    table[3, -12] = np.nan
    found = block.ln_sums(table)
    assert np.isnan(found[3]).all()
    assert np.array_equal(np.delete(found, 3, 0), np.delete(sound, 3, 0))


def test_the_kernel_has_room_for_each_marking():
    assert len(MARKINGS) == kernel.MARKINGS


SCRIPT = """
import numpy as np, kernel
sums, zeros = np.zeros((1, 1, 8)), lambda *shape: np.zeros(shape, np.float32)
rows, starts = np.zeros((4, 7), np.uint16), np.array([0, 4])
kernel.node_sums(rows, zeros(4, 24), starts, zeros(1, 20, 8), sums, sums[:0], zeros(0, 0, 8))
print(np.exp(sums.mean()).round(5), len(kernel.node_sums.stats.cache_hits))
"""


@pytest.fixture
def start(tmp_path):
    """Starts the script on a copy of the kernel, whose own folder cannot hold a cache."""
    text = Path(kernel.__file__).read_text().replace(lanes.__name__, "lanes")
    (tmp_path / "kernel.py").write_text(text.replace(compiling.__name__, "compiling"))
    shutil.copy(compiling.__file__, tmp_path)
    shutil.copy(lanes.__file__, tmp_path)
    # A file in a folder's place stops even root, whom permissions do not.
    (tmp_path / "__pycache__").touch()

    def started(cache="cache"):
        environment = {k: x for k, x in os.environ.items() if k != "NUMBA_CACHE_DIR"}
        environment |= {"XDG_CACHE_HOME": str(tmp_path / cache), "HOME": str(tmp_path / cache)}
        command = [sys.executable, "-B", "-c", SCRIPT]
        return subprocess.Popen(
            command, cwd=tmp_path, env=environment, stdout=-1, stderr=-1, text=True
        )

    return started


def sum_and_hits(process):
    """It says that it compiles just when it does."""
    printed, said = process.communicate()
    assert process.returncode == 0, said
    total, hits = printed.split()
    assert said.count("Compiling") == (hits == "0")
    return [total, hits]


@pytest.mark.slow
def test_many_workers_share_a_cache_beside_an_install_that_cannot_be_written(start):
    at_once = [start(), start(), start("__pycache__/nowhere")]
    assert [sum_and_hits(x)[0] for x in at_once] == ["2.0"] * 3
    assert sum_and_hits(start()) == ["2.0", "1"]


@pytest.mark.slow
def test_a_damaged_or_outdated_cache_is_compiled_again(start, tmp_path):
    assert sum_and_hits(start()) == ["2.0", "0"]
    for pattern, kept_bytes in (("*.nbi", 0), ("*.nbc", 1000)):
        (path,) = tmp_path.rglob(pattern)
        path.write_bytes(path.read_bytes()[:kept_bytes])
        assert sum_and_hits(start()) == ["2.0", "0"]
    assert sum_and_hits(start()) == ["2.0", "1"]
    imported = tmp_path / "lanes.py"
    imported.write_text(
        imported.read_text().replace("_FLOATS(1 / math.factorial(power))", "_FLOATS(2.0)")
    )
    # Each of four nodes gives e⁰ / (1 + e⁰), and e⁰ is now 2.
    assert sum_and_hits(start()) == ["2.66667", "0"]
