"""Data on another clock or in other units than the model's."""

import numpy as np
import pandas as pd
import pytest

import ocp


@pytest.mark.parametrize(
    ("first", "unit", "codes"), [(1, 1, set()), (20, 1, {"data_after_horizon"}), (1, 100, {"off_scale"})]
)
def test_a_fit_names_the_mismatch(first, unit, codes):
    model = ocp.build(
        time={"end": 3},
        parameters={"k": {"value": 0.1, "range": [0.01, 1]}},
        states={"x": 1},
        dynamics={"x": "-k*x"},
        fit={"unknowns": ["k"]},
    )
    t = first + np.arange(4)
    found = ocp.fit(model, pd.DataFrame({"t": t, "x": unit * np.exp(-0.1 * t)}), starts=1)
    assert {*found.to_dict()["warning_codes"]} & {"data_after_horizon", "off_scale"} == codes
