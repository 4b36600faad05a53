import numpy as np
import pytest

from stochsim import nested


@pytest.fixture
def numpy_gaussian():
    """The Gaussian problem as a user would write it."""
    return nested.Problem.from_normals(
        lambda z: z[:, 0],
        lambda rng, x, m: 5 * rng.standard_normal((len(x), m)) - x[:, None],
        lambda x: np.full(len(x), 5.0),
    )
