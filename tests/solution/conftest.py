import pytest

import ocp


@pytest.fixture(scope="session")
def gain():
    """Maximise final(x) - integral(u^2)/2 with x' = u + 3v and v off: u = 1, J = 1/2 and the costate is 1."""

    def build(**tables):
        usual = {
            "time": {"end": 1},
            "parameters": {"c": 1},
            "states": {"x": 0},
            "controls": {"v": [0, 0], "u": [-5, float("inf")]},
            "dynamics": {"x": "u + 3*v"},
            "objective": {"maximize": "final(x) - integral(c*u^2)/2"},
        }
        return ocp.build(usual | tables)

    return build


@pytest.fixture(scope="session")
def sprint():
    """The double integrator in minimum time: u jumps from 1 to -1 at t = 1, and the end is at t = 2."""
    model = ocp.build(
        time={"end": [0.1, 10]},
        states={"x": -1, "v": 0},
        controls={"u": [-1, 1]},
        dynamics={"x": "v", "v": "u"},
        objective={"minimize": "final(t)"},
        constraints={"there": "final(x) == 0", "still": "final(v) == 0"},
        outcomes={"fuel": "integral(abs(u))"},
    )
    return ocp.solve(model)
