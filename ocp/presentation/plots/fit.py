"""Figures of a fit."""

import textwrap
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from ocp.errors import InputError
from ocp.presentation.plots import style
from ocp.workflows.fit.profiles import THRESHOLD

if TYPE_CHECKING:
    from ocp.workflows.fit import Fit

_MOST_PANELS = 12
_POINTS = {"linestyle": "none", "marker": "o", "color": "black", "markersize": 3}


@style.styled
def plot_fit(fit: "Fit", kind: str, ax: Axes | None) -> style.Figure:
    frame = fit.to_frame()
    names = list(fit.estimates if kind == "profiles" else frame["column"].unique())[:_MOST_PANELS]
    if len(names) == 1:
        figure, *panels = style.figure(ax=ax)
    elif ax is None:
        figure, panels = style.panels(len(names), height=2.3 if len(names) <= 3 else 1.9)
    else:
        raise InputError(f"ax: this plot has {len(names)} panels, so it makes its own figure.")
    band = fit.band() if kind == "fit" else None
    for name, panel in zip(names, panels, strict=True):
        if kind == "profiles":
            _profile(panel, fit, name)
            continue
        rows = frame[frame["column"] == name]
        panel.set_title(
            "\n".join(map(style.literal, textwrap.wrap(name, 90 // min(len(names), 3), max_lines=2))), fontsize=9
        )
        if band is None:
            panel.axhline(0, color=style.GREY, linewidth=0.6)
            panel.plot(rows["t"], rows["residual"], **_POINTS)  # type: ignore[arg-type]
            panel.set_ylabel("Standardised residual")
            continue
        curve = band[band["column"] == name]
        low = curve["low"].clip(lower=0 if (curve["fitted"] >= 0).all() else None)
        panel.fill_between(curve["t"], low, curve["high"], color="#BCD9EB", linewidth=0, label="95% band of the fit")
        panel.plot(curve["t"], curve["fitted"], **style.line(0), label="fit")
        panel.plot(rows["t"], rows["observed"], **_POINTS, label="data")  # type: ignore[arg-type]
    if kind != "profiles":
        style.time_axis(panels, fit.model)
    style.legend(figure, ax=ax)
    return figure


def _profile(panel: Axes, fit: "Fit", name: str) -> None:
    estimate = fit.estimates[name]
    panel.set(xlabel=style.symbol(name), ylabel="Deviance", ylim=(-0.3, 1.5 * THRESHOLD))
    panel.axhline(THRESHOLD, **style.BASELINE, label="95% limit")
    if len(estimate.profile) == 1:
        words = "not determined" if estimate.interval == (None, None) else "fitted exactly"
        panel.text(0.5, 0.3, words, transform=panel.transAxes, ha="center")
        panel.set_xticks([])
        return
    values, deviances = np.transpose(estimate.profile)
    # The deviance's signed root is nearly straight, and so joins few points well.
    roots, dense = (
        np.sign(values - estimate.value) * np.sqrt(deviances.clip(0, 1e6)),
        np.linspace(values[0], values[-1], 200),
    )
    dense = np.union1d(dense, values)
    panel.plot(dense, np.interp(dense, values, roots) ** 2, **style.line(0), label="profile")
    panel.plot(estimate.value, 0, "o", color="black", label="estimate")
    if values[0] > 0 and values[-1] > 50 * values[0]:
        panel.set_xscale("log")
