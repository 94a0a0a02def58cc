"""Band-passes as experiments publish them, and those that are not what they should be."""

import numpy as np
import pytest
from scipy.constants import h, k
from scipy.integrate import quad

import gaborcl as gc
from gaborcl import InputError
from gaborcl._api.channels import passband_of
from gaborcl._io.bandpass import read_bandpass
from gaborcl._survey.seds import Passband, brightness

GHZ, WEIGHTS = np.arange(80.0, 110, 5), np.array([0.1, 0.8, 1, 0.9, 0.7, 0.05])
TOP_HAT, FLAT = np.linspace(238, 322, 200), np.ones(200)
ROWS = np.arange(1.0, 7)


def saved(folder, *columns, header=""):
    np.savetxt(path := folder / "table.txt", np.transpose(columns), header=header)
    return path


@pytest.mark.parametrize(
    ("columns", "header", "said"),
    [
        ([GHZ * 1e9, WEIGHTS], "", "as if it were in Hz or MHz"),
        ([GHZ * 1e3, WEIGHTS], "", "as if it were in Hz or MHz"),
        ([GHZ / 1e3, WEIGHTS], "", "as if it were in THz"),
        ([GHZ / 30, WEIGHTS], "nu[cm^-1] T", "column of cm"),
        ([GHZ / 30, WEIGHTS], "WAVENUMBER TRANSMISSION", "column of WAVENUMBER"),
        ([GHZ * 10, WEIGHTS], "freq_MHz T", "column of MHz"),
        ([GHZ, 0 * WEIGHTS], "", "no weight"),
        ([GHZ, 10 * np.log10(WEIGHTS)], "", "negative weights"),
        ([GHZ, 30 + 10 * np.log10(WEIGHTS)], "GHz gain(dB)", "in dB"),
        ([WEIGHTS, GHZ], "", "out of order"),
        ([GHZ, 30 + 10 * np.log10(WEIGHTS)], "units: dB", "in dB"),
        ([GHZ / 30, WEIGHTS], "The 93 GHz band\ncolumn 1: wavenumber in cm-1", "'wavenumber'"),
        ([GHZ / 30, WEIGHTS], "The first column is in 1/cm; 30 times it is GHz", "'1/cm'"),
        ([300 / GHZ, WEIGHTS], "The 93 GHz band, against λ in mm", "'in mm'"),
        ([GHZ * 25, WEIGHTS], "units: MHz", "'units: MHz'"),
        ([ROWS, GHZ, WEIGHTS], "", "counts the rows"),
        ([ROWS, GHZ], "channel nu", "would be the weights counts the rows"),
        ([ROWS - 1, WEIGHTS], "index weight", "counts the rows"),
        ([GHZ - 2, GHZ + 2, WEIGHTS], "low[GHz] high[GHz] weight", "could be the frequencies"),
        ([ROWS + 9, np.r_[80, GHZ[:-1]], WEIGHTS], "x GHz weight", "repeated"),
        ([np.r_[GHZ, 6e3, 9e3], np.r_[WEIGHTS, 1e-4, 1e-4]], "", "above 5000 GHz"),
        ([GHZ], "", "not a band-pass"),
        ([GHZ, WEIGHTS, WEIGHTS], "", r"Set bandpass\.column"),
    ],
)
def test_a_bandpass_that_is_refused(tmp_path, columns, header, said):
    with pytest.raises(InputError, match=rf"table\.txt.*{said}"):
        read_bandpass(saved(tmp_path, *columns, header=header))


def test_a_bandpass_among_other_columns_and_zeros(tmp_path):
    ghz, weights = np.r_[0, 70, 75, GHZ, 110, 2e4], np.pad(WEIGHTS, (3, 2))
    path = saved(tmp_path, ghz, 0.1 * weights, weights, header="freq error transmission")
    np.testing.assert_array_equal(read_bandpass(path), [ghz[2:-1], weights[2:-1]])
    np.testing.assert_allclose(read_bandpass(path, column=0)[1], 0.1 * weights[2:-1])


def per_kelvin(ghz):
    """dB/dT of the CMB, in any unit."""
    x = h * ghz * 1e9 / (k * 2.7255)
    return ghz**4 * np.exp(x) / np.expm1(x) ** 2


def dust(ghz):
    return ghz**4.54 / np.expm1(h * ghz * 1e9 / (k * 20))


def dust_seen(passband):
    return brightness("greybody", passband, 353, np.array(1.54), np.array(20.0))[0]


@pytest.mark.parametrize(
    ("columns", "header"),
    [
        ([[238, 322], [1, 1]], "GHz weight"),
        ([[322, 280, 238], [1, 1, 1]], ""),
        ([[*TOP_HAT, 322.001, 9000, 18000], [*FLAT, 0, 1e-16, 1e-16]], ""),
        ([np.arange(200), TOP_HAT, FLAT], "channel Centre_frequency[GHz] weight"),
        ([TOP_HAT / 30, TOP_HAT, FLAT], "wavenumber[cm-1] centre[GHz] transmission"),
        ([TOP_HAT, FLAT], "units: GHz"),
        ([TOP_HAT, FLAT], "280 GHz"),
        ([TOP_HAT, FLAT], "The 1 mm band, converted from cm-1 to GHz"),
        ([TOP_HAT, FLAT], "Measured against wavenumber\nnu[GHz] weight"),
        ([FLAT, TOP_HAT], "columns: weight nu\nversion: 2"),
    ],
)
def test_forms_of_a_top_hat_see_the_dust_of_its_integral(tmp_path, caplog, columns, header):
    passband = Passband.tabulated(*read_bandpass(saved(tmp_path, *columns, header=header)))
    in_band = quad(dust, 238, 322)[0] / quad(per_kelvin, 238, 322)[0]
    assert dust_seen(passband) == pytest.approx(in_band * per_kelvin(353) / dust(353), rel=3e-5)
    assert not caplog.text


def test_a_coarse_table_is_joined_by_straight_lines_and_a_fine_one_is_kept():
    def shape(ghz):
        return np.interp(ghz, GHZ, WEIGHTS)

    in_band, cmb = (
        quad(lambda ghz, f=f: shape(ghz) * f(ghz), 80, 105, points=GHZ)[0]
        for f in (dust, per_kelvin)
    )
    expected = in_band / cmb * per_kelvin(353) / dust(353)
    assert dust_seen(Passband.tabulated(GHZ, WEIGHTS)) == pytest.approx(expected, rel=3e-5)
    narrow = Passband.tabulated(np.array([29.0, 30, 31]), np.array([0.0, 1, 0]))
    assert dust_seen(narrow) == pytest.approx(dust_seen(Passband.at(30)), rel=1e-12)


@pytest.mark.parametrize(("first", "last", "most_nodes"), [(70, 110, 10), (0.5, 5000, 190)])
def test_a_few_nodes_see_what_all_the_rows_see(first, last, most_nodes):
    ghz = np.linspace(first, last, 100_000)
    scatter = 1e-4 * np.random.default_rng(1).normal(size=len(ghz))
    weights = np.exp(-(((ghz - 90) / 15) ** 4)) + scatter
    passband = Passband.tabulated(ghz, weights)
    ghz, weights = passband.frequencies_ghz, passband.weights
    assert len(ghz) >= 100_000 and len(passband.quadrature[0]) <= most_nodes
    cmb = np.trapezoid(weights * per_kelvin(ghz), ghz)
    for sed, index, intensity in (("greybody", 1.54, dust), ("power_law", -3.0, lambda x: 1 / x)):
        expected = np.trapezoid(weights * intensity(ghz), ghz) / cmb
        found, _ = brightness(sed, passband, 353, np.array(index), np.array(20.0))
        assert found == pytest.approx(expected * per_kelvin(353) / intensity(353), rel=1e-7)


def in_python(**keys):
    return passband_of(gc.Instrument(nside=8, ordering="ring", **keys))


@pytest.mark.parametrize(
    ("ghz", "weights", "said"),
    [
        (GHZ / 1e3, WEIGHTS, "as if it were in THz"),
        (GHZ * 1e9, WEIGHTS, "as if it were in Hz"),
        (GHZ, WEIGHTS - 0.4, "negative weights"),
        (GHZ, np.ma.masked_less(WEIGHTS, 0.07), "finite value in row 6"),
        (GHZ, WEIGHTS[1:], "one length"),
    ],
)
def test_arrays_are_refused_as_files_are(ghz, weights, said):
    with pytest.raises(InputError, match=f"bandpass.*{said}"):
        in_python(bandpass=(ghz, weights))


def test_arrays_are_read_as_files_are(caplog):
    edges = in_python(bandpass=([18000, 322, 238], [0, 1, 1]))
    assert dust_seen(edges) == pytest.approx(dust_seen(Passband(TOP_HAT, FLAT)), rel=3e-5)
    assert not caplog.text
    in_python(frequency_ghz=0.28)
    assert "as if it were in THz" in caplog.text


@pytest.mark.parametrize("row", ["about 75.0 0.5", "#DIV/0!,0.5"])
def test_a_faulty_first_row_of_a_bandpass_gets_a_notice(tmp_path, caplog, row):
    read_bandpass(saved(tmp_path, GHZ, WEIGHTS, header="version 1.0"))
    assert not caplog.text
    path = saved(tmp_path, GHZ, WEIGHTS)
    path.write_text(f"{row}\n{path.read_text()}")
    read_bandpass(path)
    assert "read as a header" in caplog.text
