"""The node sums and their gradient, compiled, for eight points of the model at a time.

A node's weight is exp(ln λ) P M. Each of its `rows` names two neighbouring rows of a table of
coefficients, which two of its `values` multiply: that gives all of ln λ that is read by linear
interpolation. Its other values multiply the table's last rows in order: the rest of ln λ, then
logit P, and last, if it has them, the terms of M, which weighs the ways of marking edges.

Single precision would lose too much over many nodes, so sums are moved into double precision
as they go. Only a flexible fit imports this, which keeps Numba out of every other command.
"""

import math

import numpy as np

from frbsim.support.arrays import Floats, Integers
from reconstruct.methods.flexible.compiling import machine_code
from reconstruct.methods.flexible.fitting.lanes import (
    WIDTH,
    exceeds,
    exp_above,
    larger,
    load,
    smaller,
    store,
)

# The layout of a node. It is compiled in, and the tests hold it to the frame's.
PAIRS, PLAIN, LOGITS, MARKINGS = 7, 7, 3, 5
_LAST_ROWS = PLAIN + LOGITS + MARKINGS
_FLOOR = -45.0  # lower weights add nothing, and would make slow subnormal numbers
_TOTAL_RUN, _GRADIENT_RUN = 64, 512  # nodes between moves into double precision


@machine_code
def node_sums(
    rows: Integers,
    values: Floats,
    starts: Integers,
    tables: Floats,
    ln_sums: Floats,
    gradients: Floats,
    shares: Floats,
) -> None:
    """Sum s runs over nodes `starts[s]` to `starts[s + 1]`. `tables` is (groups, rows, WIDTH).

    `ln_sums` (groups, sums or 1, WIDTH) gains the log of each sum, or the sum of those logs.
    Unless they are empty, `gradients`, shaped like `tables`, gains the latter's gradient, and
    `shares` (groups, nodes, WIDTH) gets each node's share of its sum.
    """
    longest = 0
    for s in range(len(starts) - 1):
        longest = max(longest, starts[s + 1] - starts[s])
    weights = np.empty((longest, WIDTH), np.float32)
    logits, mixes = np.empty_like(weights), np.empty_like(weights)
    pending, spare = np.zeros_like(tables[0]), np.zeros((3, WIDTH), np.float32)
    totals, products = np.empty(WIDTH), np.empty(WIDTH)
    plain_at, logit_at, marking_at = 2 * PAIRS, 2 * PAIRS + PLAIN, 2 * PAIRS + PLAIN + LOGITS
    shift = tables.shape[1] - _LAST_ROWS - plain_at  # from a value's place to its row
    marked, apart = values.shape[1] > marking_at, ln_sums.shape[1] > 1
    zero, one = load(spare, 2), load(spare, 2) + 1

    for group in range(len(tables)):
        table, waiting = tables[group], 0
        products[:] = 1
        for s in range(len(starts) - 1):
            first, size, largest = starts[s], starts[s + 1] - starts[s], zero - 1e30
            for i in range(size):
                n, left, right, plain, logit = np.uintp(first + i), zero, zero, zero, zero
                for k in range(PAIRS):
                    left = left + values[n, 2 * k] * load(table, rows[n, k])
                    right = right + values[n, 2 * k + 1] * load(table, rows[n, k] + 1)
                for k in range(plain_at, logit_at):
                    plain = plain + values[n, k] * load(table, shift + k)
                for k in range(logit_at, marking_at):
                    logit = logit + values[n, k] * load(table, shift + k)
                # P = e^min(logit, 0) / (1 + e^−|logit|), whose first factor joins the exponent.
                exponent = left + right + plain + smaller(0, logit)
                largest = larger(largest, exponent)
                store(weights, i, exponent)
                store(logits, i, logit)

            totals[:] = 0
            for begin in range(0, size, _TOTAL_RUN):
                total = zero
                for i in range(begin, min(begin + _TOTAL_RUN, size)):
                    logit, mix = load(logits, i), one
                    nearer = one / (one + exp_above(smaller(logit, zero - logit), -15))
                    weight = nearer * exp_above(load(weights, i) - largest, _FLOOR)
                    if marked:
                        n, mix = np.uintp(first + i), zero
                        for k in range(marking_at, marking_at + MARKINGS):
                            mix = mix + values[n, k] * load(table, shift + k)
                    total = total + weight * mix
                    store(weights, i, weight)
                    store(mixes, i, mix)
                    store(logits, i, nearer + exceeds(logit, 0) * (one - nearer - nearer))  # 1 − P
                store(spare, 0, total)
                for lane in range(WIDTH):
                    totals[lane] += spare[0, lane]

            store(spare, 1, largest)
            place = s if apart else 0
            for lane in range(WIDTH):
                ln_sums[group, place, lane] += spare[1, lane]
                products[lane] *= totals[lane]
                spare[0, lane] = 1 / totals[lane]
                if apart or s % 16 == 15 or s == len(starts) - 2:  # one log serves many sums
                    ln_sums[group, place, lane] += math.log(products[lane])
                    products[lane] = 1
            inverse = load(spare, 0)
            if len(shares):
                out = shares[group]
                for i in range(size):
                    store(out, first + i, load(weights, i) * load(mixes, i) * inverse)

            for i in range(size if len(gradients) else 0):
                n, unmixed = np.uintp(first + i), load(weights, i) * inverse
                share = unmixed * load(mixes, i)
                missed = share * load(logits, i)
                for k in range(PAIRS):
                    row = rows[n, k]
                    store(pending, row, load(pending, row) + values[n, 2 * k] * share)
                    store(pending, row + 1, load(pending, row + 1) + values[n, 2 * k + 1] * share)
                for k in range(plain_at, logit_at - 1):  # the last is the node's own weight
                    store(pending, shift + k, load(pending, shift + k) + values[n, k] * share)
                for k in range(logit_at, marking_at):
                    store(pending, shift + k, load(pending, shift + k) + values[n, k] * missed)
                if marked:
                    for k in range(marking_at, marking_at + MARKINGS):
                        store(pending, shift + k, load(pending, shift + k) + values[n, k] * unmixed)
                waiting += 1
                if waiting == _GRADIENT_RUN or first + i == starts[-1] - 1:
                    into, out_of, waiting = gradients[group].ravel(), pending.ravel(), 0
                    for k in range(len(into)):
                        into[k] += out_of[k]
                        out_of[k] = 0
