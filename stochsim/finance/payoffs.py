"""Turns an option and a model into integrands and samplers of its payoff, times ``factor``."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr

from stochsim.core import CHUNK, Array
from stochsim.core.normals import LANES, new_source
from stochsim.finance import barrier_kernels
from stochsim.finance.models import GBM
from stochsim.finance.options import Barrier, Digital, European, Straddle

_STEPS_IN_A_CHUNK = 2**22  # about 10 ms


@dataclass(frozen=True)
class FinalPayoff:
    """The integrand of an option that depends on the final price alone."""

    option: European | Digital | Straddle
    model: GBM
    factor: float
    dim = 1
    compiled = True  # NumPy's loops release the interpreter lock too

    def __call__(self, z: Array) -> Array:
        mean, sd = self.model.log_return(self.option.maturity)
        return self.factor * self.option.payoff(self.model.spot * np.exp(mean + sd * z[:, 0]))


@dataclass(frozen=True)
class _BarrierPayoff:
    """A barrier option in terms of the log price's distance from the barrier."""

    option: Barrier
    model: GBM
    factor: float
    compiled = True

    @property
    def side(self) -> float:
        return 1.0 if self.option.is_down else -1.0

    def walk(self, steps: int) -> tuple[float, float, float]:
        """The starting distance, and the mean and standard deviation of one of ``steps`` steps."""
        mean, sd = self.model.log_return(self.option.maturity / steps)
        return self.side * math.log(self.model.spot / self.option.barrier), self.side * mean, sd

    def pay(self, end: Array, survived: NDArray[np.bool_]) -> Array:
        vanilla = self.option.vanilla.payoff(self.option.barrier * np.exp(self.side * end))
        return self.factor * vanilla * (survived == self.option.is_out)


class ContinuousBarrier(_BarrierPayoff):
    """An integrand: one normal gives the end point, the other whether the bridge to it touches."""

    dim = 2

    def __call__(self, z: Array) -> Array:
        start, drift, sd = self.walk(1)
        end = start + drift + sd * z[:, 0]
        # U = Φ(−z) is at least the chance exp(−2·start·end/sd²) of a touch.
        untouched = -log_ndtr(-z[:, 1]) * sd**2 <= 2 * start * end
        return self.pay(end, untouched & (end >= 0) & (start >= 0))


@dataclass(frozen=True)
class SteppedBarrier(_BarrierPayoff):
    """A sampler that visits every monitoring date."""

    steps: int

    @property
    def chunk(self) -> int:
        n = min(CHUNK, max(1, _STEPS_IN_A_CHUNK // self.steps))
        return n - n % LANES or n

    def __call__(self, rng: np.random.Generator, n: int, mirrored: bool = False) -> Array:
        walk = self.walk(self.steps)
        return self.pay(*barrier_kernels.step(new_source(rng), n, *walk, self.steps, mirrored))

    def pairs(self, rng: np.random.Generator, n: int) -> tuple[Array, Array]:
        both = self(rng, n, mirrored=True)
        return both[:n], both[n:]


@dataclass(frozen=True)
class SkippedBarrier(_BarrierPayoff):
    """A sampler that visits only the dates that can matter."""

    steps: int

    def __call__(self, rng: np.random.Generator, n: int) -> Array:
        walk = self.walk(self.steps)
        return self.pay(*barrier_kernels.skip(new_source(rng), n, *walk, self.steps))


@dataclass(frozen=True)
class NormalSampler:
    """The sampler of an integrand."""

    f: FinalPayoff | ContinuousBarrier
    compiled = True

    def __call__(self, rng: np.random.Generator, n: int) -> Array:
        return self.f(rng.standard_normal((n, self.f.dim)))
