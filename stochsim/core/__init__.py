"""What every estimator is built from. Nothing here knows about any particular method.

``jit``, ``normals`` and ``vectormath`` load numba, so kernels import them by their full names.
"""

from stochsim.core import checks
from stochsim.core.alerts import BudgetWarning, SimulationWarning, ZeroVarianceWarning, warn
from stochsim.core.estimate import BiasedEstimate, Estimate
from stochsim.core.moments import CoMoments, Moments
from stochsim.core.runner import Runner, Workers
from stochsim.core.sampling import CHUNK, Array, Integrand, Sampler, chunk_size, is_compiled
from stochsim.core.streams import Seed, Stream

__all__ = [
    "CHUNK",
    "Array",
    "BiasedEstimate",
    "BudgetWarning",
    "CoMoments",
    "Estimate",
    "Integrand",
    "Moments",
    "Runner",
    "Sampler",
    "Seed",
    "SimulationWarning",
    "Stream",
    "Workers",
    "ZeroVarianceWarning",
    "checks",
    "chunk_size",
    "is_compiled",
    "warn",
]
