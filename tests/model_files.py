"""A small model file for the reader's tests to respell and to break."""

from ocp.model.loading import load

CLEAN = """\
title = "Smokers"

[time]
end = 50

[parameters]
mu = 0.04
Lambda = "mu*1000"
beta = { value = 0.23, about = "contact rate", range = [0.1, 0.3] }
cap = 0.9

[states]
P = "Lambda/mu - 100"
S = { initial = 100, about = "smokers" }

[controls]
u = [0, "cap"]
v = { min = 0 }

[definitions]
N = "P + S"

[dynamics]
P = "Lambda - beta*(1 - u)*P*S/N - mu*P"
S = "beta*(1 - u)*P*S/N - (mu + v)*S"

[objective]
minimize = "integral(S + (u^2 + v^2)/2) + 0.1*final(S)"

[constraints]
budget = "integral(u + v) <= 20"

[outcomes]
smoker_time = "integral(S)"

[strategies]
campaign = ["u"]

[scenarios.high_contact]
beta = 0.4
time.end = 20

[analysis]
infected = ["S"]
harm = "smoker_time"

[[claims]]
where = "Table 2"
printed = "22.965"
"""


def edited(*pairs):
    """CLEAN with each (old, new) replaced, everywhere."""
    text = CLEAN
    for old, new in pairs:
        assert old in text
        text = text.replace(old, new)
    return text


def load_text(folder, text, **options):
    path = folder / "smokers.toml"
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return load(path, **options)
