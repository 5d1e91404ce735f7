import gc
from dataclasses import replace

import pytest


def pytest_collection_finish():
    """Or every full collection would walk the libraries that the tests have imported."""
    gc.freeze()


@pytest.fixture
def undrawn(monkeypatch):
    """Figures are made but not rendered, which is most of a small report's time."""
    from ocp.presentation import pictures
    from ocp.presentation.plots import style

    blank = pictures.drawn("", lambda: style.figure(0.5, 0.8)[0])
    monkeypatch.setattr(pictures, "drawn", lambda name, plot, *args: plot(*args) and replace(blank, name=name))
