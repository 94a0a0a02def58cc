import pytest

from gaborcl._io.units import microkelvin, microkelvin_squared, parse

SPELLINGS = {
    1e6: ["K", "K_CMB", "Kcmb", "Kelvin", "K (CMB)", " k_cmb "],
    1e3: ["mK", "mK, thermodynamic", "mK,thermodynamic", "mK_CMB", "MK", "millikelvin"],
    1.0: ["uK", "µK", "μK", "muK", "uK_CMB", "microK", "micro-Kelvin", r"$\mu K_{\rm CMB}$"],
}


@pytest.mark.parametrize("factor", SPELLINGS)
def test_spellings_and_their_squares(factor):
    for spelling in SPELLINGS[factor]:
        assert microkelvin(spelling) == factor
        assert microkelvin_squared(spelling) is None
        for form in ("{}2", "{}^2", "{}**2", "{}²", "({})^2", "[{}]^2"):
            assert microkelvin_squared(form.format(spelling)) == factor**2
            assert microkelvin(form.format(spelling)) is None
        for form in ("{}-2", "{}^-2", "{}**(-2)", "{}⁻²", "1/{}^2", "1 / ({})2", "/{}2"):
            assert parse(form.format(spelling)) == (factor, -2)
            assert microkelvin_squared(form.format(spelling)) is None


@pytest.mark.parametrize("spelling", ["", "unknown", "K_RJ", "mK, antenna", "MJy/sr", "uK-arcmin"])
def test_other_units_are_not_recognised(spelling):
    assert microkelvin(spelling) is None
    assert microkelvin_squared(spelling + "^2") is None


def test_dimensionless_power_is_in_units_of_the_monopole():
    assert microkelvin_squared("dimensionless") == pytest.approx(7.42835e12)
