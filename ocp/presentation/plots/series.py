"""A model's series."""

import numpy as np

from ocp.model.schema import Model
from ocp.presentation.plots import style

_MOST_PANELS, _MOST_DOTS = 12, 60
_ONE_PANEL = 4.0  # inches; a phone would shrink the text of a wider one


@style.styled
def plot_series(model: Model) -> style.Figure:
    shown = list(model.series.items())[:_MOST_PANELS]
    figure, panels = style.panels(len(shown))
    if len(shown) == 1:
        figure.set_figwidth(_ONE_PANEL)
    first = model.since if isinstance(model.since, float) else model.start
    for (name, series), panel in zip(shown, panels, strict=True):
        times = np.r_[min(first, series.t[0]), series.t, max(model.end[1], series.t[-1])]
        joining = "steps-post" if series.between == "steps" else "default"
        panel.plot(times, np.pad(series.value, 1, "edge"), drawstyle=joining, **style.line(0))
        if len(series.t) <= _MOST_DOTS:
            panel.plot(series.t, series.value, "o", color=style.COLOURS[0], markersize=3)
        if isinstance(model.since, float):
            panel.axvline(model.start, color=style.GREY, linestyle=":", linewidth=0.9)
        margin = (model.end[1] - first) / 50
        panel.set_xlim(first - margin, model.end[1] + margin)
        style.name_panel(panel, model, name)
    style.time_axis(panels, model)
    return figure
