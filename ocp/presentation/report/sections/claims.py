"""What the model's paper prints, beside what its equations give."""

from collections.abc import Iterator
from itertools import groupby

from ocp.presentation.document import Draft, Heading, Items, Notice, Paragraph, Table, Text
from ocp.presentation.numbers import Numeral
from ocp.presentation.report.findings import Findings
from ocp.presentation.report.sections.words import mark, tidied
from ocp.workflows.reproduce import Claim
from ocp.workflows.reproduce.printed import CLOSE


def claims(findings: Findings) -> Iterator[Draft]:
    if not findings.model.claims:
        return
    found = findings.reproduction
    yield Paragraph(
        f"{found.summary} A figure matches if the computed value rounds to it. So one that is printed with few digits "
        f"can match despite a wide gap, and one with many can fail despite a narrow one. It is close if it is within "
        f"{CLOSE:.0%}, or was cut short instead of rounded."
    )
    if findings.model.scenario or findings.model.changes:
        yield Notice("caution", "Other values.", "This report's scenario or changes apply to the printed figures too.")
    if found.counts["not computed"]:
        yield Notice("bad", "Some figures could not be computed.", "The remarks say why.")
    every = [claim for first in found.claims for claim in (first, first.instead) if claim]
    remarks = list(dict.fromkeys(claim.remark for claim in every if claim.remark))

    def row(claim: Claim, where: str, what: str) -> list[Text]:
        note = f" [{remarks.index(claim.remark) + 1}]" if claim.remark else ""
        gap = Numeral(None if claim.gap is None else 100 * claim.gap, 2)
        rough = " to its printed digits" * (claim.standing == "matches" and abs(claim.gap or 0) > CLOSE)
        return [where, what, claim.printed, claim.shown, gap, [mark(claim.standing), rough + note]]

    rows = []
    for (where, about), group in groupby(found.claims, lambda claim: (claim.where, claim.about)):
        for i, claim in enumerate(group):
            rows.append(row(claim, where, ": ".join(filter(None, ("" if i else about, claim.recipe)))))
            rows += [row(claim.instead, where, f"instead: {claim.instead.recipe}")] if claim.instead else []
    header = ["In the paper", "Quantity", "Printed", "Computed", "Gap (%)", "Standing"]
    caption = "Each printed figure, computed again." + " Numbers in brackets are remarks." * bool(remarks)
    yield tidied(Table("claims", caption, header, rows))
    if remarks:
        yield Heading("Remarks")
        yield Items(remarks, numbered=True)
