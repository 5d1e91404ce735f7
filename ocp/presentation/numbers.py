"""A number as people read it, in text, LaTeX and HTML."""

import math
from dataclasses import dataclass

_POSITIONAL = 1e-3, 1e6  # sizes that a page shows without a power of ten, so that a column is easy to scan


@dataclass(frozen=True)
class Numeral:
    """Shown to `digits` significant digits, and written in full to CSV. None and NaN are shown as a dash.

    If `general`, the notation is that of Python's format "g", which shows no digit that is not significant. That suits
    formulas and the terminal, where numbers are copied.
    """

    value: float | None
    digits: int = 6
    general: bool = False

    @property
    def missing(self) -> bool:
        return self.value is None or math.isnan(self.value)

    def as_text(self) -> str:
        if self.missing:
            return "-" if self.general else "–"
        mantissa, power = self._parts()
        if self.general:
            return mantissa if power is None else f"{mantissa}e{power:+03d}"
        return mantissa.replace("inf", "∞") if power is None else f"{mantissa}e{power}"

    def as_latex(self) -> str:
        """Mathematics, without dollar signs."""
        if self.missing:
            return r"\mathrm{none}"
        mantissa, power = self._parts()
        if power is None:
            return mantissa.replace("inf", r"\infty")
        return f"10^{{{power}}}" if self.general and mantissa == "1" else rf"{mantissa} \times 10^{{{power}}}"

    def as_html(self) -> str:
        mantissa, power = ("–", None) if self.missing else self._parts()
        text = mantissa if power is None else f"{mantissa}&#8239;×&#8239;10<sup>{power}</sup>"
        return text.replace("inf", "∞").replace("-", "−")

    def _parts(self) -> tuple[str, int | None]:
        """The digits, and the power of ten if there is one."""
        assert self.value is not None
        text = f"{self.value + 0.0:.{self.digits}g}"  # adding 0 turns -0 into 0
        if not self.general and 0 < abs(rounded := float(text)) < math.inf:
            positional = _POSITIONAL[0] <= abs(rounded) < _POSITIONAL[1]
            text = f"{rounded:.15g}" if positional else f"{rounded:.{self.digits - 1}e}"
        mantissa, _, power = text.partition("e")
        return (mantissa.rstrip("0").rstrip("."), int(power)) if power else (mantissa, None)
