"""Write each paper's report into this folder as Markdown, and the index. The status is 1 if any shows a failure."""

import sys
from pathlib import Path

import ocp
from ocp.presentation.document import Rows, Table
from ocp.presentation.numbers import Numeral
from ocp.presentation.tables import to_markdown

FOLDER = Path(__file__).parent
MODELS = ("pang2019", "herdiana2023", "widayani", "educated", "rittisak2015", "rittisak2015_campaign")
INDEX = """\
# Reports on the five papers

`make reports` writes this folder. `ocp report MODEL --out DIR` gives the same report as a page, with its tables and
figures as files; see [the report](../docs/report.md).

| Report | Model | The paper's printed figures |
| --- | --- | --- |
{reports}

rittisak2015 has no controls, so it is simulated and analysed. rittisak2015_campaign is our extension of it.

## Cross-validation

Each problem is solved by collocation and by the sweep. They agree if both pass their checks, the objectives differ by
at most 1e-6, and the controls by at most 1e-3 of their size on average.

{validations}
"""


def main() -> int:
    listed, failed = [], False
    rows: Rows = []
    for name in MODELS:
        model = ocp.load(name)
        report = ocp.report(model, FOLDER / name, format="markdown")
        print(f"{name}: {report.verdict}", *report.failures, sep="\n  ", flush=True)
        failed |= bool(report.failures)
        printed = report.reproduction.summary if report.reproduction else "None."
        listed.append(f"| [{name}]({name}/README.md) | {model.title} | {printed} |")
        for (scenario, strategy), found in report.validations.items():
            objectives = [Numeral(side.objective, 10) for side in (found.collocation, found.sweep)]
            gaps = [Numeral(gap, 2) for gap in (found.objective_gap, found.control_gap)]
            rows.append([name, scenario or "", strategy, *objectives, *gaps, found.verdict])
    header = ["Model", "Scenario", "Strategy", "J by collocation", "J by the sweep", "Objective gap", "Control gap"]
    index = INDEX.format(reports="\n".join(listed), validations=to_markdown(Table("", "", [*header, "Verdict"], rows)))
    (FOLDER / "README.md").write_text(index, encoding="utf-8")
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
