"""The five papers' figures. The reference values come from Radau collocation on 300 to 1,000 fixed intervals,
confirmed by an indirect method, and from the papers' own formulas."""

from functools import cache

import pytest

import ocp

MATCHES, CLOSE, DIFFERS = "matches", "close", "does not follow"
PAPERS = ("pang2019", "herdiana2023", "widayani", "educated", "rittisak2015")


@cache
def claims_of(name):
    return ocp.reproduce(ocp.load(name)).claims


@pytest.mark.parametrize("name", PAPERS)
def test_every_figure_is_computed_and_every_mismatch_has_a_remark(name):
    claims = claims_of(name)
    assert claims
    assert {claim.standing for claim in claims} <= {MATCHES, CLOSE, DIFFERS}
    assert all(claim.remark for claim in claims if claim.standing == DIFFERS)
    assert {claim.instead.standing for claim in claims if claim.instead} <= {MATCHES, CLOSE}


@pytest.mark.parametrize(
    ("name", "printed", "computed", "standing"),
    [
        ("pang2019", "1.4840", 1.484042, MATCHES),
        ("pang2019", "1.0472e7", 1.047211e7, MATCHES),
        ("pang2019", "5.1856e10", 5.177081e10, CLOSE),
        ("pang2019", "5.3703e10", 5.349360e10, CLOSE),
        ("pang2019", "5.7229e10", 5.757559e10, CLOSE),
        ("pang2019", "0", 8.767179e10, DIFFERS),
        ("pang2019", "1.1929e10", 1.195752e10, CLOSE),
        ("pang2019", "1.8916e4", -3.95502e8, DIFFERS),
        ("pang2019", "over 98%", 0.99998, MATCHES),
        ("pang2019", "a < b < c", "a < b < c", MATCHES),
        ("pang2019", "5.6444", 5.7229 / 1.0139, MATCHES),
        ("pang2019", "-3.0034", (5.3703 - 5.7229) / (1.1313 - 1.0139), MATCHES),
        ("pang2019", "4.7470", 5.3703 / 1.1313, MATCHES),
        ("pang2019", "-0.2315", (5.1856 - 5.3703) / (1.1929 - 1.1313), DIFFERS),
        ("herdiana2023", "0.43074", 4.307374, DIFFERS),
        ("herdiana2023", "2.1705", 2.170462, MATCHES),
        ("herdiana2023", "166.7", 0.9596081, DIFFERS),
        ("herdiana2023", "5941", 5943.3, CLOSE),
        ("herdiana2023", "5954", 5950.1176, CLOSE),
        ("herdiana2023", "341.239", 9496.641, DIFFERS),
        ("herdiana2023", "455.969", 15295.188, DIFFERS),
        ("herdiana2023", "campaign < therapy < both", "campaign < therapy < both", MATCHES),
        ("herdiana2023", "10 million", 9834493.5, MATCHES),
        ("widayani", "0.5051", 0.5050726, MATCHES),
        ("widayani", "0.001414", 0.002253, DIFFERS),
        ("educated", "26.313", 13.726638, DIFFERS),
        ("educated", "22.965", 10.071569, DIFFERS),
        ("educated", "D < B < C < A", "D < B < C < A", MATCHES),
        ("rittisak2015", "0.966708", 0.9655158, CLOSE),
        ("rittisak2015", "-0.08121", -0.08121, MATCHES),
        ("rittisak2015", "724.69", 0.005342, DIFFERS),
        ("rittisak2015", "28.7384", None, DIFFERS),
    ],
)
def test_figure(name, printed, computed, standing):
    claim = next(claim for claim in claims_of(name) if claim.printed == printed)
    assert claim.computed == (pytest.approx(computed, rel=1e-4) if isinstance(computed, float) else computed)
    assert claim.standing == standing
