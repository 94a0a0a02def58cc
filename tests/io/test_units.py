import pytest
from astropy import units as u

from gaborcl._io.units import microkelvin, microkelvin_squared, noise_power, parse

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


@pytest.mark.parametrize(
    ("spellings", "unit"),
    [
        (["uK2", "µK² sr", "sr uK2", "uK^2.sr", "uK2 rad2"], u.uK**2 * u.sr),
        (["mK^2.arcmin^2", "arcmin2 mK2", "(mK-arcmin)^2", "mK²·amin²"], (u.mK * u.arcmin) ** 2),
        (["K2 deg2"], (u.K * u.deg) ** 2),
    ],
)
def test_units_of_noise_power(spellings, unit):
    for spelling in spellings:
        assert noise_power(spelling) == pytest.approx(unit.to(u.uK**2 * u.sr), rel=1e-9, abs=0)


@pytest.mark.parametrize("spelling", ["uK", "uK-arcmin", "uK2 arcmin", "uK2/arcmin2", "uK_RJ^2"])
def test_other_units_are_no_noise_power(spelling):
    assert noise_power(spelling) is None


def test_dimensionless_power_is_in_units_of_the_monopole():
    assert microkelvin_squared("dimensionless") == pytest.approx(7.42835e12)
