"""The fit of the model's unknowns to its data."""

import math
from collections.abc import Iterator

from ocp.model.run_in import from_earlier
from ocp.presentation.document import Draft, Notice, Paragraph, Rows, Table, Text, symbol, warning_notice
from ocp.presentation.numbers import Numeral
from ocp.presentation.pictures import picture
from ocp.presentation.report.findings import Findings
from ocp.presentation.wording import fit_rows, fit_words
from ocp.workflows.fit import Fit

_SAME = 0.05  # of a standard error: a value in the file that is this near its estimate is that estimate
_MOST_CORRELATED = 8


def fit(findings: Findings) -> Iterator[Draft]:
    if not findings.model.fit:
        return
    if not (found := findings.fit):
        yield Notice("caution", "The fit was not repeated.", "The file of data that the model names is not there.")
        return
    if not found.converged:
        yield Notice("bad", "The fit failed.", found.message)
        return
    yield Paragraph(" ".join([*found.rows, fit_words(found)]))
    if other := _not_at_estimates(findings, found):
        text = (
            f"The rest of this report uses the file's own values of {', '.join(other)}, and not these estimates. "
            "To use them, report on the fitted.toml that ocp fit writes."
        )
        yield warning_notice(text)
    yield from (warning_notice(warning) for warning in found.warnings)
    yield estimates(found)
    figures = {"The sum of squares": found.ssr, "The dispersion": found.dispersion, "AIC": found.aic}
    yield Paragraph([p for k, x in figures.items() if x is not None for p in (f"{k} is ", Numeral(x), ". ")])
    yield picture("fit", "The data, and the fit with its 95% confidence band.", found.plot, "fit")
    yield picture("residuals", "The residuals, in units of their noise.", found.plot, "residuals")
    caption = "The profile likelihoods. An interval is where its curve is below the limit."
    yield picture("profiles", caption, found.plot, "profiles")
    if 1 < len(known := found.correlations) <= _MOST_CORRELATED:
        rows: Rows = [[symbol(name), *(Numeral(r, 3) for r in row.values())] for name, row in known.items()]
        yield Table("correlations", "The correlations of the estimates.", ["", *map(symbol, known)], rows)


def estimates(found: Fit) -> Table:
    header, *lines = fit_rows(found)
    rows: Rows = [[symbol(name), *cells] for name, *cells in lines]
    titles: list[Text] = [title.capitalize() for title in header]
    numbers: Rows = [
        [name, *map(Numeral, (each.value, each.standard_error, *each.interval))]
        for name, each in found.estimates.items()
    ]
    data = Table(header=[*titles[:-1], "95% interval from", "95% interval to"], rows=numbers)
    return Table("estimates", "The estimates, with their profile-likelihood intervals.", titles, rows, data)


def _not_at_estimates(findings: Findings, found: Fit) -> list[str]:
    model = from_earlier(findings.model)
    values = {name: p.value for name, p in model.parameters.items()} | {n: s.initial for n, s in model.states.items()}
    return [
        name
        for name, each in found.estimates.items()
        if each.interval != (None, None)
        and not math.isclose(values[name], each.value, rel_tol=1e-6, abs_tol=_SAME * (each.standard_error or 0))
    ]
