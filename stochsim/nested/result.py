"""What a nested estimator returns."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stochsim.core import Array, Estimate


class Epoch(NamedTuple):
    """An epoch of ``adaptive``: the estimates at its start, and ``n`` and ``cost`` at its end."""

    value: float
    bias: float
    variance: float
    n: int
    cost: int


@dataclass(frozen=True, kw_only=True, repr=False)
class NestedEstimate(Estimate):
    """An estimate of P(L ≥ loss) from ``n`` scenarios and ``cost`` inner draws.

    Attributes
    ----------
    scenarios, counts, losses, weights
        For each scenario: itself, its number of draws m, their mean L̂, and its weight.
    shift
        The mean of the normals behind the scenarios.
    pilot
        The part of ``cost`` that was spent on learning the shift.
    epochs : tuple
        For ``adaptive``, each epoch's ``value``, ``bias``, ``variance``, ``n`` and ``cost``.
    """

    scenarios: Array = field(compare=False)
    counts: NDArray[np.int64] = field(compare=False)
    losses: Array = field(compare=False)
    weights: Array = field(compare=False)
    shift: tuple[float, ...]
    pilot: int
    epochs: tuple[Epoch, ...] = ()

    def _details(self) -> dict[str, str]:
        low, high = self.counts.min(), self.counts.max()
        details = {"draws per scenario": f"{low:,}" if low == high else f"{low:,} to {high:,}"}
        if self.pilot or any(self.shift):
            details["shift"] = ", ".join(f"{x:.2f}" for x in self.shift)
        return details
