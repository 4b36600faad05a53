"""Heston's model by Fourier inversion, in Lewis's form."""

import cmath
import math

from scipy import integrate, special

from stochsim.finance.models import LEAST_XI, Heston


def _transform(u: float, model: Heston, maturity: float) -> complex:
    """E[(S/F)^(½ + iu)] for the final price S and its mean F.

    It is arranged so that the logarithm stays on one branch, and nothing cancels as ξ → 0.
    """
    xi, size = max(model.xi, LEAST_XI), u * u + 0.25
    b = model.kappa - model.rho * xi * (0.5 + 1j * u)
    d = cmath.sqrt(b * b + xi * xi * size)
    root = -size / (b + d)
    g, decay = xi * xi * root / (b + d), cmath.exp(-d * maturity)
    log_ratio = complex(special.log1p(g * (1 - decay) / (1 - g)))
    long_run = model.kappa * model.theta * (root * maturity - 2 * log_ratio / xi**2)
    return cmath.exp(long_run + model.v0 * root * (1 - decay) / (1 - g * decay))


def excess_over_black_scholes(model: Heston, strike: float, maturity: float) -> float:
    """A call's or put's expected payoff, less that at a constant variance with the same mean.

    The difference of the two transforms is small and smooth, where each alone has a sharp peak.
    """
    variance = model.integrated_variance(maturity)
    forward = model.spot * math.exp((model.rate - model.dividend) * maturity)
    k, sd = math.log(forward / strike), math.sqrt(variance)

    def integrand(x: float) -> float:
        u = x / sd
        gap = math.exp(-variance * (u * u + 0.25) / 2) - _transform(u, model, maturity)
        return (cmath.exp(1j * u * k) * gap).real / (u * u + 0.25) / sd

    integral = integrate.quad(integrand, 0, math.inf, epsabs=1e-10, limit=5000)[0]
    return math.sqrt(forward * strike) / math.pi * integral
