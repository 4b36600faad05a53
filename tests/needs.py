"""What to do when a test lacks something that Python alone does not bring."""

import os

import pytest


def need(thing, reason):
    """Return ``thing`` if it is there. If not, skip the test; in CI, fail it."""
    if not thing:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    return thing
