"""The result of every estimator, and how it prints."""

import html
import math
from dataclasses import dataclass
from typing import Any, Self

from stochsim.core.alerts import ZeroVarianceWarning, warn
from stochsim.core.moments import Moments


def rounded(value: float, error: float) -> str:
    """``value`` written to the second significant digit of ``error``.

    >>> rounded(3.14159, 0.0123), rounded(123456.7, 2345.0), rounded(2.8665e-7, 6.8e-10)
    ('3.142', '123500', '2.8665e-07')
    """
    if not (0 < error < math.inf and math.isfinite(value)):
        return f"{value:.10g}"
    place = _exponent(error, 1) - 1
    value = round(value, -place) + 0.0  # adding 0.0 turns -0.0 into 0.0
    lead = _exponent(value, 15) if value else place
    if -6 <= place <= 4 or (place < 0 and lead >= -3):
        return f"{value:.{min(max(0, -place), max(0, 16 - lead))}f}"
    return f"{value:.{min(lead - place, 16)}e}" if value else "0"


def _exponent(x: float, decimals: int) -> int:
    """The power of ten of ``x`` once it is rounded, so that 0.0999 counts as 0.10."""
    return int(f"{x:.{decimals}e}".partition("e")[2])


@dataclass(frozen=True, kw_only=True, repr=False)
class Estimate:
    """A Monte Carlo answer with its error. It prints only the digits that the error supports.

    Attributes
    ----------
    value
        The estimate.
    stderr
        Its estimated standard deviation: the number printed after ±.
    n
        The number of independent replications behind it.
    cost
        Evaluations or inner samples really spent, pilots included.
    confidence
        The level of ``ci``.
    converged
        False if a cap stopped the work before the requested accuracy.
    biased
        True if the estimator has a bias, which ``stderr`` and ``ci`` leave out.
    dof
        Degrees of freedom of ``stderr``. ``ci`` uses Student's t, or the normal if infinite.

    Examples
    --------
    >>> Estimate(value=3.14159, stderr=0.0123, n=10_000, cost=10_000)
    3.142 ± 0.012 (95% CI 3.117 to 3.166, n = 10,000)
    """

    value: float
    stderr: float
    n: int
    cost: float
    confidence: float = 0.95
    converged: bool = True
    biased: bool = False
    dof: float = math.inf

    def __post_init__(self) -> None:
        # Kernels hand over NumPy scalars, which print badly and which json refuses.
        cost = int(self.cost) if float(self.cost).is_integer() else float(self.cost)
        plain = {"value": float(self.value), "stderr": float(self.stderr), "n": int(self.n)}
        for name, value in {**plain, "cost": cost, "converged": bool(self.converged)}.items():
            object.__setattr__(self, name, value)

    @classmethod
    def from_moments(cls, moments: Moments, **fields: Any) -> Self:
        """The mean of independent replications. ``cost`` defaults to their number."""
        if not (math.isfinite(moments.mean) and math.isfinite(moments.m2)):
            raise ValueError("the draws are so large that their variance overflows: rescale them")
        if moments.m2 == 0:
            warn(
                f"all {moments.n:,} replications gave {moments.mean:.10g}, so the standard error "
                "is 0. Unless the quantity is constant, a rare outcome has not been seen yet.",
                ZeroVarianceWarning,
            )
        defaults = {"n": moments.n, "cost": moments.n, "dof": max(moments.n - 1, 1)}
        return cls(value=moments.mean, stderr=moments.stderr, **{**defaults, **fields})

    @property
    def ci(self) -> tuple[float, float]:
        """The confidence interval (low, high) at level ``confidence``."""
        from scipy import special  # here, to keep `import stochsim` quick

        tail = (1 - self.confidence) / 2
        quantile = special.ndtri(tail) if self.dof == math.inf else special.stdtrit(self.dof, tail)
        half_width = -float(quantile) * self.stderr
        return self.value - half_width, self.value + half_width

    def _details(self) -> dict[str, str]:
        """A subclass's diagnostics, as label and text, for both the printed and notebook views."""
        return {}

    def _caveats(self) -> list[str]:
        """What a reader must know before trusting the interval."""
        caveats = {
            "not converged": not self.converged,
            "the interval leaves out the bias": self.biased,
            "no variation seen": self.stderr == 0,
        }
        return [text for text, applies in caveats.items() if applies]

    def _texts(self) -> tuple[str, str, str]:
        """Value ± error, the interval's label, and the interval."""
        value, error, low, high = (
            rounded(x, self.stderr) for x in (self.value, self.stderr, *self.ci)
        )
        level = float(rounded(100 * self.confidence, min(1, 100 * (1 - self.confidence))))
        return f"{value} ± {error}", f"{level:.15g}% CI", f"{low} to {high}"

    def __float__(self) -> float:
        return self.value

    def __repr__(self) -> str:
        headline, level, interval = self._texts()
        cost = "" if self.cost == self.n else f", cost = {self.cost:,.0f}"
        caveats = "".join(f"; {text}" for text in self._caveats())
        details = "".join(f"\n  {label}: {text}" for label, text in self._details().items())
        return f"{headline} ({level} {interval}, n = {self.n:,}{cost}{caveats}){details}"

    def _repr_html_(self) -> str:
        headline, level, interval = self._texts()
        rows = {"value ± standard error": headline, level: interval, "n": f"{self.n:,}"}
        rows |= {"cost": f"{self.cost:,.0f}", **self._details()}
        if caveats := self._caveats():
            rows["note"] = "; ".join(caveats)
        body = "".join(
            f'<tr><th scope="row">{html.escape(label)}</th><td>{html.escape(text)}</td></tr>'
            for label, text in rows.items()
        )
        return f'<table class="stochsim-estimate"><tbody>{body}</tbody></table>'


@dataclass(frozen=True, kw_only=True, repr=False)
class BiasedEstimate(Estimate):
    """An estimate that has also measured its own bias.

    Attributes
    ----------
    bias
        The estimated size of the bias, which ``stderr`` and ``ci`` leave out.
    """

    bias: float
    biased: bool = True

    @property
    def rmse(self) -> float:
        """The estimated root mean squared error, with the bias in it."""
        return math.hypot(self.stderr, self.bias)

    def _details(self) -> dict[str, str]:
        return {"estimated bias": f"{self.bias:.2g}"}
