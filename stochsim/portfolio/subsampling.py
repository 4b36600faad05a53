"""Which terms make up one inner draw, and their weights (chapter 15)."""

from typing import NamedTuple

import numpy as np

from stochsim.core import Array
from stochsim.core.jit import kernel
from stochsim.nested.tally import Indices


class Plan(NamedTuple):
    """A draw is the weighted sum of the terms ``listed`` and of ``picks`` random ones."""

    listed: Indices
    picks: int
    alias: Array
    weights: Array
    work: float


@kernel
def alias_table(p: Array) -> Array:
    """Walker's table: take a uniform row i, then [i, 1] with the chance [i, 0], else [i, 2]."""
    n = p.size
    table, mass = np.empty((n, 3)), p * n
    table[:, 0], table[:, 1], table[:, 2] = 1.0, np.arange(n), np.argmax(p)
    small, large = list(np.flatnonzero(mass < 1)), list(np.flatnonzero(mass >= 1))
    while small and large:
        i, j = small.pop(), large[-1]
        table[i, 0], table[i, 2] = mass[i], j
        mass[j] -= 1 - mass[i]
        if mass[j] < 1:
            small.append(large.pop())
    table[p == 0, 0] = 0.0
    return table


def _listing(counts: Indices, work: Array) -> Plan:
    listed = np.repeat(np.arange(counts.size), counts)
    return Plan(listed, 0, np.empty((0, 3)), 1 / counts, float(np.sum(counts * work)))


def full_sum(work: Array) -> Plan:
    return _listing(np.ones(work.size, np.int64), work)


def stratified(size: Array, work: Array, budget: float) -> Plan:
    """Draws of every term in proportion to size/√work, and at least one."""
    ideal = budget * size / np.sqrt(work) / np.sum(size * np.sqrt(work))
    return _listing(np.maximum(np.rint(ideal), 1).astype(np.int64), work)


def random(size: Array, work: Array, outright: Indices | None = None, budget: float = 0) -> Plan:
    """Terms picked in proportion to size/√work: one, or as many as the budget has room for."""
    outright = np.empty(0, np.int64) if outright is None else outright
    p = size / np.sqrt(work)
    p[outright] = 0
    p /= p.sum()
    fixed, each = float(work[outright].sum()), float(np.sum(p * work))
    picks = max(round((budget - fixed) / each), 1)
    weights = np.divide(1, picks * p, out=np.ones(p.size), where=p > 0)
    return Plan(outright, picks, alias_table(p), weights, fixed + picks * each)


def mixed(size: Array, work: Array, budget: float, noisy: np.ndarray | bool = False) -> Plan:
    """The K largest terms outright, with the K that makes a bound on the variance least.

    A term that is ``noisy`` keeps its variance when it is summed outright.
    """
    if budget >= work.sum():
        return full_sum(work)
    order = np.argsort(-size / np.sqrt(work), kind="stable")
    rest = np.cumsum((size * np.sqrt(work))[order][::-1])[::-1]
    room = budget - (np.cumsum(work[order]) - work[order])
    own = (noisy * size**2)[order]
    sampled = np.divide(rest**2, room, out=np.full(rest.size, np.inf), where=room >= 1)
    k = np.argmin(np.cumsum(own) - own + sampled)
    return random(size, work, np.sort(order[:k]), budget)
