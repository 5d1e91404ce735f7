"""A model with a closed-form optimum, for the tests of comparisons and studies."""

import tomllib
from pathlib import Path

import ocp

PATH = Path(__file__).parent / "strategies" / "two_controls.toml"


def two_controls(**tables):
    """The model, with the given tables in place of its own."""
    return ocp.build(tomllib.loads(PATH.read_text()) | tables)


def optimum(a=1, b=4, q=1, x=10, end=3):
    return q * x * end - q**2 * end**3 / 6 * (1 / a + 1 / b)
