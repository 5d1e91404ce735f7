"""Small compartmental models whose answers are known by hand."""

from functools import cache

import ocp


def make(parameters, states, infected="", *, analysis=(), dynamics, **tables):
    """`dynamics` lists the rates in the order of `states`."""
    settings = dict(analysis) | ({"infected": infected.split()} if infected else {})
    rates = dict(zip(states, dynamics, strict=True))
    return ocp.build(
        time={"end": 100}, parameters=parameters, states=states, dynamics=rates, analysis=settings, **tables
    )


def sir(incidence="beta*S*I", infected="I", parameters=(), **tables):
    """With births. The free equilibrium is S = 100, and an infection lasts 2."""
    return make(
        {"Lambda": 10, "mu": 0.1, "beta": 0.02, "gamma": 0.4} | dict(parameters),
        {"S": 90, "I": 5, "R": 0},
        infected,
        dynamics=[f"Lambda - {incidence} - mu*S", f"{incidence} - (gamma + mu)*I", "gamma*I - mu*R"],
        **tables,
    )


def closed(waning="", infected="I", **tables):
    return make(
        {"beta": 0.0005, "gamma": 0.25} | ({"omega": 0.05} if waning else {}),
        {"S": 900, "I": 10, "R": 90},
        infected,
        dynamics=[f"-beta*S*I {waning and '+ omega*R'}", "beta*S*I - gamma*I", f"gamma*I {waning and '- omega*R'}"],
        **tables,
    )


def age_groups(count):
    """Six classes in each group. Each group's light smokers recruit in all the groups."""
    states, dynamics = {}, []
    for k in range(count):
        states |= {f"P{k}": 0.1, f"E{k}": 0.5, f"L{k}": 0.15, f"S{k}": 0.1, f"T{k}": 0.05, f"Q{k}": 0.07}
        dynamics += [
            f"A - mu*P{k} - beta*P{k}*light - u*P{k}",
            f"u*P{k} - beta/2*E{k}*light - mu*E{k}",
            f"(beta*P{k} + beta/2*E{k})*light - delta*L{k}*S{k} - mu*L{k}",
            f"delta*L{k}*S{k} + alpha*T{k} - (mu + gamma)*S{k}",
            f"gamma*(1 - sigma)*S{k} - (mu + alpha)*T{k}",
            f"sigma*gamma*S{k} - mu*Q{k}",
        ]
    return make(
        {"A": 4e-4, "mu": 0.003, "alpha": 0.05, "beta": 0.04, "delta": 0.01, "gamma": 0.02, "sigma": 0.5},
        states,
        " ".join(name for name in states if name[0] in "LST"),
        dynamics=dynamics,
        definitions={"light": f"({' + '.join(f'L{k}' for k in range(count))})/{count}"},
        controls={"u": [0, 1]},
        objective={"minimize": "integral(light + u^2)"},
    )


N = {"N": "S + I + R"}
SEIR = {"S": 990, "E": 0, "I": 10, "R": 0}

# name: (what makes the model, its R0, whether each equilibrium is stable)
MODELS = {
    "sir": (sir, 4, [False, True]),
    "sir below threshold": (lambda: sir(parameters={"beta": 0.002}), 0.4, [True]),
    "sir at threshold": (lambda: sir(parameters={"beta": 0.005}), 1, [None]),
    "saturated": (lambda: sir("beta*S*I/(1 + a*I)", parameters={"a": 0.3}), 4, [False, True]),
    "saturated in S": (lambda: sir("beta*S*I/(1 + a*S + a*I)", parameters={"a": 0.01}), 2, [False, True]),
    "non-monotone": (lambda: sir("beta*S*I/(1 + a*I^2)", parameters={"a": 0.3}), 4, [False, True]),
    "media": (lambda: sir("beta*exp(-a*I)*S*I", parameters={"a": 0.3}), 4, [False, True]),
    "poisson": (lambda: sir("S*(1 - exp(-beta*I))"), 4, [False, True]),
    "kink": (lambda: sir("beta*S*max(0, I)"), 4, [False, True]),
    "quadratic": (lambda: sir("beta*S*I^2"), 0, [True, False, True]),
    "standard": (lambda: sir("beta*S*I/N", parameters={"beta": 1.5}, definitions=N), 3, [False, True]),
    "large": (lambda: sir(parameters={"Lambda": 1e8, "beta": 2e-9}), 4, [False, True]),
    "derived": (lambda: sir(parameters={"Lambda": "mu*K", "K": 100, "gamma": "1/D", "D": 2.5}), 4, [False, True]),
    "idle forcing": (lambda: sir("beta*(1 + a*cos(2*pi*t))*S*I", parameters={"a": 0}), 4, [False, True]),
    "closed sir": (closed, 2, [False]),
    "closed sirs": (lambda: closed("waning"), 2, [False, True]),
    "closed standard": (
        lambda: make(
            {"beta": 0.5, "gamma": 0.25},
            {"S": 900, "I": 10, "R": 90},
            "I",
            dynamics=["-beta*S*I/N", "beta*S*I/N - gamma*I", "gamma*I"],
            definitions=N,
        ),
        2,
        [False],
    ),
    "births match deaths": (
        lambda: make(
            {"beta": 0.001, "gamma": 0.2, "mu": 0.05, "b": 0.05, "k": 0.45},
            SEIR,
            "E I",
            dynamics=["b*N - beta*S*I - mu*S", "beta*S*I - (k + mu)*E", "k*E - (gamma + mu)*I", "gamma*I - mu*R"],
            definitions={"N": "S + E + I + R"},
        ),
        3.6,
        [False, True],
    ),
    "seir with deaths and reinfection": (
        lambda: make(
            {"A": 50, "beta": 1, "gamma": 0.1, "d": 0.1, "mu": 0.05, "k": 0.45, "s": 0.3},
            SEIR,
            "E I",
            dynamics=[
                "A - force*S - mu*S",
                "force*(S + s*R) - (k + mu)*E",
                "k*E - (gamma + d + mu)*I",
                "gamma*I - s*force*R - mu*R",
            ],
            definitions={"N": "S + E + I + R", "force": "beta*I/N"},
        ),
        3.6,
        [False, True],
    ),
    "sis in one equation": (
        lambda: make({"beta": 0.6, "gamma": 0.2, "N": 500}, {"I": 1}, "I", dynamics=["beta*(N - I)*I/N - gamma*I"]),
        3,
        [False, True],
    ),
    "sis with a common factor": (
        lambda: make(
            {"beta": 0.6, "gamma": 0.2},
            {"S": 0.9, "I": 0.1},
            "I",
            dynamics=["I*(gamma - beta*S)", "(beta*S - gamma)*I"],
        ),
        3,
        [False, True],
    ),
    "logistic": (
        lambda: make(
            {"r": 0.5, "K": 1000, "beta": 0.001, "d": 0.4},
            {"S": 3, "I": 1},
            "I",
            dynamics=["r*S*(1 - (S + I)/K) - beta*S*I", "beta*S*I - d*I"],
        ),
        2.5,
        [False, False, True],
    ),
    "vaccination": (
        lambda: make(
            {"A": 10, "mu": 0.1, "beta": 0.02, "gamma": 0.4, "nu": 0.3, "w": 0.2, "e": 0.8},
            {"S": 90, "V": 0, "I": 5, "R": 0},
            "I",
            dynamics=[
                "A - beta*S*I - (mu + nu)*S + w*V",
                "nu*S - (1 - e)*beta*V*I - (mu + w)*V",
                "beta*S*I + beta*V*I - e*beta*V*I - (gamma + mu)*I",
                "gamma*I - mu*R",
            ],
        ),
        2.4,
        [False, True],
    ),
    "vector and host": (
        lambda: make(
            {"A": 10, "mu": 0.1, "B": 200, "m": 0.5, "b": 1, "c": 0.5, "gamma": 0.4},
            {"S": 90, "I": 5, "R": 0, "X": 300, "Y": 1},
            "I Y",
            dynamics=[
                "A - b*S*Y/N - mu*S",
                "b*S*Y/N - (gamma + mu)*I",
                "gamma*I - mu*R",
                "B - c*X*I/N - m*X",
                "c*X*I/N - m*Y",
            ],
            definitions=N,
        ),
        8**0.5,
        [False, True],
    ),
    "closed vector and host": (
        lambda: make(
            {"m": 0.5, "b": 0.01, "c": 0.005, "gamma": 0.5},
            {"S": 95, "I": 5, "X": 390, "Y": 10},
            "I Y",
            dynamics=["gamma*I - b*S*Y", "b*S*Y - gamma*I", "m*(X + Y) - c*X*I - m*X", "c*X*I - m*Y"],
        ),
        8**0.5,
        [False, True],
    ),
    "ross": (
        lambda: make(
            {"a": 0.5, "m": 8, "r": 0.5, "mu": 0.5},
            {"x": 0.1, "y": 0},
            "x y",
            dynamics=["m*a*y*(1 - x) - r*x", "a*x*(1 - y) - mu*y"],
        ),
        8**0.5,
        [False, True],
    ),
    "direct and by vector": (
        lambda: make(
            {"a": 0.5, "m": 6, "r": 0.5, "mu": 0.5, "beta": 0.5},
            {"x": 0.1, "y": 0},
            "x y",
            dynamics=["(m*a*y + beta*x)*(1 - x) - r*x", "a*x*(1 - y) - mu*y"],
        ),
        3,
        [False, True],
    ),
    "shedding": (
        lambda: make(
            {"beta": 0.01, "K": 10, "gamma": 0.2, "xi": 0.1, "delta": 0.25},
            {"S": 990, "I": 10, "B": 500},
            "I B",
            dynamics=["gamma*I - beta*S*B/(K + B)", "beta*S*B/(K + B) - gamma*I", "xi*I - delta*B"],
        ),
        2,
        [False, True],
    ),
    "virus": (
        lambda: make(
            {"s": 10, "d": 0.01, "beta": 0.001, "a": 0.5, "n": 20, "c": 3},
            {"T": 1000, "I": 0, "V": 1},
            "I V",
            dynamics=["s - d*T - beta*T*V", "beta*T*V - a*I", "n*a*I - c*V - beta*T*V"],
        ),
        5,
        [False, True],
    ),
    "two strains": (
        lambda: make(
            {"A": 10, "mu": 0.1, "b1": 0.01, "b2": 0.03, "g1": 0.4, "g2": 0.9},
            {"S": 90, "I1": 5, "I2": 5},
            "I1 I2",
            dynamics=["A - b1*S*I1 - b2*S*I2 - mu*S", "b1*S*I1 - (g1 + mu)*I1", "b2*S*I2 - (g2 + mu)*I2"],
        ),
        3,
        [False, False, True],
    ),
    "backward bifurcation": (
        lambda: make(
            {"A": 10, "mu": 0.1, "beta": 0.01, "c": 1.2, "a": 1},
            {"S": 90, "I": 5, "R": 0},
            "I",
            dynamics=["A - beta*S*I - mu*S", "beta*S*I - mu*I - c*I/(1 + a*I)", "c*I/(1 + a*I) - mu*R"],
        ),
        1 / 1.3,
        [True, False, True],
    ),
    "relapse": (
        lambda: make(
            {"A": 10, "mu": 0.1, "beta": 0.002, "gamma": 0.4, "rho": 0.3},
            {"P": 90, "S": 5, "Q": 0},
            "S Q",
            dynamics=["A - beta*P*S - mu*P", "beta*P*S + rho*Q - (gamma + mu)*S", "gamma*S - (rho + mu)*Q"],
        ),
        1,
        [None],
    ),
    "counter": (
        lambda: make(
            {"beta": 0.0005, "gamma": 0.25},
            {"S": 990, "I": 10, "C": 10},
            "I",
            dynamics=["gamma*I - beta*S*I", "beta*S*I - gamma*I", "beta*S*I"],
        ),
        2,
        [False, True],
    ),
    "deaths counted": (
        lambda: make(
            {"beta": 0.0005, "gamma": 0.2, "d": 0.05},
            {"S": 990, "I": 10, "R": 0, "D": 0},
            "I",
            dynamics=["-beta*S*I", "beta*S*I - (gamma + d)*I", "gamma*I", "d*I"],
        ),
        2,
        [False],
    ),
    "recovered left out": (
        lambda: make(
            {"beta": 0.5, "gamma": 0.25}, {"S": 0.99, "I": 0.01}, "I", dynamics=["-beta*S*I", "beta*S*I - gamma*I"]
        ),
        2,
        [False],
    ),
    "no births at all": (lambda: sir(parameters={"Lambda": 0, "mu": 0}), 4.75, [False]),
    "awareness": (
        lambda: make(
            {"A": 10, "mu": 0.1, "b1": 0.03, "b2": 0.02, "gamma": 0.4, "q": 2, "r": 1},
            {"S": 90, "I": 5, "M": 0},
            "I",
            dynamics=[
                "A - (b1 - b2*M/(2 + M))*S*I - mu*S",
                "(b1 - b2*M/(2 + M))*S*I - (gamma + mu)*I",
                "q + 0.1*I - r*M",
            ],
        ),
        4,
        [False, True],
    ),
    "two groups": (
        lambda: make(
            {"A": 10, "mu": 0.1, "a": 0.01, "b": 0.005, "gamma": 0.4},
            {"S1": 90, "I1": 5, "S2": 90, "I2": 0},
            "I1 I2",
            dynamics=[
                "A - S1*(a*I1 + b*I2) - mu*S1",
                "S1*(a*I1 + b*I2) - (gamma + mu)*I1",
                "A - S2*(b*I1 + a*I2) - mu*S2",
                "S2*(b*I1 + a*I2) - (gamma + mu)*I2",
            ],
        ),
        3,
        [False, True],
    ),
    "symptomatic or not": (
        lambda: make(
            {"B": 10, "mu": 0.1, "beta": 0.02, "eta": 0.5, "p": 0.25, "g": 0.4},
            {"S": 90, "I": 5, "A": 0},
            "I A",
            dynamics=["B - force*S - mu*S", "p*force*S - (g + mu)*I", "(1 - p)*force*S - (g + mu)*A"],
            definitions={"force": "beta*(I + eta*A)"},
        ),
        2.5,
        [False, True],
    ),
}


@cache
def analysed(name):
    return ocp.analyze(MODELS[name][0]())
