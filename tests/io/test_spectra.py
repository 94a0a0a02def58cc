import healpy as hp
import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from astropy.table import Table
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from gaborcl._errors import InputError
from gaborcl._io import beams
from gaborcl._io.spectra import read_spectrum
from gaborcl._io.window_table import read_window_table

LMAX = 300
ELL = np.arange(LMAX + 1)
DL_PER_CL = np.maximum(ELL * (ELL + 1), 1) / (2 * np.pi)
# A plateau and a first peak, like the CMB's.
DL = (ELL >= 2) * (900 + 4800 * np.exp(-(((ELL - 220) / 130) ** 2)))
CL = DL / DL_PER_CL
BEAM = hp.gauss_beam(np.radians(1), LMAX)
PLANCK = "COM_PowerSpect_CMB-base-plikHM-TTTEEE-lowl-lowE-lensing-minimum-theory_R3.01.txt"


def save(folder, *columns, first=0, **options):
    np.savetxt(folder / "table.txt", np.transpose(columns)[first:], **options)
    return folder / "table.txt"


def read(path, kind="dl", unit="uK2", lmax=LMAX, **options):
    return read_spectrum(path, lmax=lmax, kind=kind, unit=unit, **options)[0, : lmax + 1]


def read_beam(path, *, lmax, **options):
    return beams.read_beam(path, lmax=lmax, **options)[0, : lmax + 1]


@pytest.mark.parametrize("first", [0, 1, 2])
@pytest.mark.parametrize(
    ("header", "comments"), [("", ""), ("L TT EE BB TE", "# "), ("L TT EE BB TE", "")]
)
def test_camb_and_planck_text(tmp_path, first, header, comments):
    path = save(
        tmp_path, ELL, DL, DL / 9, 0 * DL, -DL, first=first, header=header, comments=comments
    )
    assert_allclose(read(path), CL)
    assert_allclose(read(path, lmax=100), CL[:101])


@pytest.mark.parametrize(
    ("title", "scale"),
    [
        ("dimensionless total [l(l+1)/2pi] C_l's", 2.7255e6**-2),
        ("total [l(l+1)/2pi] C_l's (units: [microK]^2)", 1),
    ],
)
def test_class_states_its_kind_and_unit(tmp_path, title, scale):
    header = f"{title}\nfor l=2 to 300\n\n  1:l   2:TT   3:EE"
    path = save(tmp_path, ELL, DL * scale, 0 * DL, first=2, header=header)
    assert_allclose(read(path, None, None), CL)
    with pytest.raises(InputError, match=r"spectrum\.unit is K2"):
        read(path, None, "K2")
    with pytest.raises(InputError, match=r"says dl, but spectrum\.kind is cl"):
        read(path, "cl", None)


@pytest.mark.parametrize("name", ["C_ell [K^2]", "cl_tt (K2)", "Cl_K2"])
@pytest.mark.parametrize("index", [False, True])
def test_csv_with_rows_and_columns_in_any_order(tmp_path, name, index):
    frame = pd.DataFrame({"EE": 0 * CL, name: CL * 1e-12, "ell": ELL})[::-1]
    frame.to_csv(tmp_path / "a.csv", index=index, encoding="utf-8-sig", lineterminator="\r\n")
    assert_allclose(read(tmp_path / "a.csv", None, None), CL)


def test_kind_and_unit_are_asked_for(tmp_path):
    path = save(tmp_path, ELL, DL, header="L TT")
    with pytest.raises(InputError, match=r"Set spectrum\.kind"):
        read(path, kind=None)
    with pytest.raises(InputError, match=r"Set spectrum\.unit"):
        read(path, unit=None)


def test_columns(tmp_path, caplog):
    path = save(tmp_path, ELL, 2 * DL, DL, 3 * DL, header="l lensed total EE")
    assert_allclose(read(path, column="Total"), CL)
    assert_allclose(read(path, column=1), CL)
    assert not caplog.text
    assert_allclose(read(path, column=2), 3 * CL)
    assert "column EE" in caplog.text
    with pytest.raises(InputError, match=r"spectrum\.column.*0 \(lensed\)"):
        read(path)


def test_without_a_column_of_multipoles(tmp_path):
    assert_allclose(read(save(tmp_path, DL)), CL)
    assert_allclose(read(save(tmp_path, DL, DL / 9)), CL)
    # pandas heads an unnamed column with a 0.
    with pytest.raises(InputError, match=r"spectrum\.first_ell"):
        read(save(tmp_path, DL, header="0", comments=""))
    for first in (1, 2):
        path = save(tmp_path, DL, first=first)
        assert_allclose(read(path, first_ell=first), CL)
        with pytest.raises(InputError, match=r"spectrum\.first_ell"):
            read(path)
    with pytest.raises(InputError, match=r"starts at ℓ = 0, but spectrum\.first_ell is 2"):
        read(save(tmp_path, ELL, DL), first_ell=2)


def test_binary_files(tmp_path):
    hp.write_cl(tmp_path / "healpy.fits", [CL, CL / 9, 0 * CL, -CL])
    hp.write_cl(tmp_path / "healpy.fits.gz", CL)
    fits.writeto(tmp_path / "vector.fits", CL)
    fits.writeto(tmp_path / "image.fits", np.stack([CL, CL / 9]))
    np.save(tmp_path / "array.npy", np.stack([ELL, CL], axis=1)[2:])
    for path in tmp_path.iterdir():
        assert_allclose(read(path, "cl"), CL, rtol=1e-6)
    Table({"ELL": ELL[2:], "D_ELL": DL[2:] / 1e6}, units={"D_ELL": "mK2"}).write(
        tmp_path / "t.fits"
    )
    assert_allclose(read(tmp_path / "t.fits", None, None), CL)
    for size in (100, 2880, 7000):
        (tmp_path / "cut.fits").write_bytes((tmp_path / "t.fits").read_bytes()[:size])
        with pytest.raises(InputError, match="truncated"):
            read(tmp_path / "cut.fits")


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ((ELL[:200], DL[:200]), "ends at ℓ = 199, but is needed to ℓ = 300"),
        ((ELL[30:], DL[30:]), "starts at ℓ = 30"),
        ((ELL[2::10], DL[2::10]), "from ℓ = 2 to ℓ = 12"),
        ((np.tile(ELL, 2), np.tile(DL, 2)), "from ℓ = 0 to ℓ = 0"),
        ((ELL, np.where(ELL == 50, -1, DL)), "negative power at ℓ = 50"),
        ((ELL, np.where(ELL == 50, np.nan, DL)), "no finite value at ℓ = 50"),
    ],
)
def test_incomplete_spectra(tmp_path, columns, cause):
    with pytest.raises(InputError, match=cause):
        read(save(tmp_path, *columns))


@pytest.mark.parametrize("rows", [33, LMAX + 1])
@pytest.mark.parametrize(
    ("values", "kind", "unit", "cause"),
    [
        (CL, "dl", "uK2", "kind to cl"),
        (DL, "cl", "uK2", "kind to dl"),
        (DL * 1e-12, "dl", "uK2", "spectrum.unit"),
        (DL * 1e-6, "dl", "uK2", "spectrum.unit"),
        (DL, "dl", "K2", "spectrum.unit"),
        (CL * 1e-12, "dl", "uK2", "spectrum.unit"),
    ],
)
def test_wrong_kind_or_unit_is_caught(tmp_path, rows, values, kind, unit, cause):
    path = save(tmp_path, ELL[:rows], values[:rows])
    with pytest.raises(InputError, match=cause + r".*spectrum\.check"):
        read(path, kind, unit, lmax=32)
    assert read(path, kind, unit, lmax=32, check=False)[2] > 0


@given(level=st.floats(1, 1e4), slope=st.floats(-1, 1), kind=st.sampled_from(["dl", "cl"]))
def test_toy_spectra_pass(tmp_path_factory, level, slope, kind):
    dl = (ELL >= 2) * level * ((ELL + 0.5) / 10) ** slope
    path = save(tmp_path_factory.getbasetemp(), ELL, dl if kind == "dl" else dl / DL_PER_CL)
    assert_allclose(read(path, kind), dl / DL_PER_CL)


def test_white_and_scaled_spectra_pass(tmp_path):
    assert_allclose(read(save(tmp_path, ELL, 10 * DL)), 10 * CL)
    assert_allclose(read(save(tmp_path, ELL, 0 * CL + 0.01), "cl")[2:], 0.01)


@pytest.mark.parametrize("first", [0, 1, 2])
def test_beam_is_filled_below_its_first_multipole(tmp_path, first):
    expected = BEAM[np.maximum(ELL, first)]
    assert_allclose(read_beam(save(tmp_path, ELL, BEAM, first=first), lmax=LMAX), expected)
    assert_allclose(read_beam(save(tmp_path, ELL, BEAM * (first <= ELL)), lmax=LMAX), expected)
    path = save(tmp_path, BEAM, first=first)
    assert_allclose(read_beam(path, lmax=LMAX, first_ell=first), expected)


def test_beam_without_a_column_of_multipoles(tmp_path):
    assert_allclose(read_beam(save(tmp_path, BEAM), lmax=100), BEAM[:101])
    with pytest.raises(InputError, match=r"beam\.first_ell"):
        read_beam(save(tmp_path, BEAM / BEAM[1], first=1), lmax=100)


def test_bad_beams(tmp_path):
    with pytest.raises(InputError, match="near 1"):
        read_beam(save(tmp_path, ELL, 100 * BEAM), lmax=LMAX)
    with pytest.raises(InputError, match="square root"):
        read_beam(save(tmp_path, ELL, BEAM**2, header="l B_l^2"), lmax=LMAX)
    with pytest.raises(InputError, match="needed to ℓ = 301"):
        read_beam(save(tmp_path, ELL, BEAM), lmax=LMAX + 1)


@pytest.mark.parametrize(
    ("header", "per_degree"),
    [
        ("", 1),
        ("radius weight", 1),
        ("theta_rad w", np.pi / 180),
        ("A radial profile, angles in radians", np.pi / 180),
        ("FWHM of 5 degrees\ntheta [arcmin]  weight", 60),
        ("theta(arcsec) weight", 3600),
    ],
)
def test_window_angles(tmp_path, header, per_degree):
    path = save(tmp_path, np.array([0, 5, 10]) * per_degree, [1, 0.5, 0], header=header)
    assert_allclose(read_window_table(path), [[0, 5, 10], [1, 0.5, 0]])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0 1 2\n1 1 2", "two numbers"),
        ("1 1\n2 0", "is at 1°"),
        ("0 1\n1 nan\n2 0", "row 2"),
        ("0 1\n2 1\n2 0", "increase from 0"),
        ("0 1\n600 0", "arcmin"),
        ("0 1\n2 -1", "0 or more"),
        ("0 0\n2 0", "not all 0"),
        ("# 5 degrees wide, in radians\n0 1\n0.1 0", "several units"),
    ],
)
def test_bad_windows(tmp_path, text, cause):
    (tmp_path / "window.txt").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_window_table(tmp_path / "window.txt")


@pytest.mark.parametrize("blank", ["", "NA", "nan", "#N/A"])
@pytest.mark.parametrize("order", [["l", "TT", "PP"], ["PP", "TT", "l"]])
def test_a_blank_cell_in_the_first_row(tmp_path, blank, order):
    def csv(column):
        frame = pd.DataFrame({"l": ELL, "TT": DL, "PP": DL}, dtype=float)[2:][order]
        frame.loc[2, column] = np.nan
        frame.to_csv(tmp_path / "a.csv", index=False, na_rep=blank)
        return tmp_path / "a.csv"

    assert_allclose(read(csv("PP")), CL)
    with pytest.raises(InputError, match="no finite value at ℓ = 2"):
        read(csv("TT"))
    with pytest.raises(InputError, match="no ℓ in row 1"):
        read(csv("l"))


def test_the_beams_extension(tmp_path):
    def write(primary, *hdus):
        fits.HDUList([fits.PrimaryHDU(primary), *hdus]).writeto(tmp_path / "b.fits", overwrite=True)
        return tmp_path / "b.fits"

    narrow, wide = (
        fits.BinTableHDU(Table({"NOMINAL": BEAM**n}), name=f"BEAMWF_{n}") for n in (1, 2)
    )
    hp.write_map(tmp_path / "map.fits", np.ones(3072))
    sky = fits.BinTableHDU(*fits.getdata(tmp_path / "map.fits", header=True))
    for dummy in (None, np.zeros((1, 1)), np.zeros(100), np.eye(10)):
        assert_allclose(read_beam(write(dummy, sky, narrow), lmax=LMAX), BEAM)
    assert_allclose(read_beam(write(None, narrow, wide), lmax=LMAX, hdu="beamwf_2"), BEAM**2)
    for path in (lambda: write(None, narrow, wide), lambda: write(BEAM, wide)):
        with pytest.raises(InputError, match=r"Set beam\.hdu to one of: .*BEAMWF_2"):
            read_beam(path(), lmax=LMAX)
    with pytest.raises(InputError, match="is a HEALPix map"):
        read_beam(tmp_path / "map.fits", lmax=LMAX)


def test_public_theory_spectrum(public_data, tmp_path):
    cl = read(public_data / PLANCK, lmax=2508)
    assert cl[2] == pytest.approx(1016.73 * np.pi / 3)
    with pytest.raises(InputError, match="kind to dl"):
        read(public_data / PLANCK, "cl")
    with pytest.raises(InputError, match="kind to cl"):
        read(save(tmp_path, cl))


def test_public_measured_spectra(public_data):
    planck = public_data / "COM_PowerSpect_CMB-TT-full_R3.01.txt"
    assert read(planck, None)[2] == pytest.approx(225.895 * np.pi / 3)
    with pytest.raises(InputError, match="negative power"):
        read(planck, lmax=2508)
    smica = read(public_data / "cl_smica_nside_128_commask.txt", "cl")
    assert_allclose(smica[:3], [0, 0, 135.8852758325767])
    wmap = public_data / "cl_wmap_band_iqumap_r9_7yr_W_v4_udgraded32_II_lmax64_rmmono_3iter.fits"
    assert_allclose(read(wmap, "cl", "mK2", lmax=64)[2:], 1e6 * hp.read_cl(wmap)[2:], rtol=1e-6)


def test_a_public_beam_that_holds_its_solid_angle(public_data):
    path = public_data / "coadd_pa5_f090_night_beam_tform_jitter_cmb.txt"
    beam = read_beam(path, lmax=3000, column=0, normalise=True)
    # The header has a solid angle of 489.17 nsr.
    assert_allclose(beam, np.loadtxt(path)[:3001, 1] * 2 * np.pi / 489.17e-9, rtol=2e-5)


def test_public_beams(public_data):
    beam = read_beam(public_data / "gaussbeam_10arcmin_lmax512_pol.fits", lmax=512)
    assert_allclose(beam, hp.gauss_beam(np.radians(10 / 60), 512), rtol=1e-6)
    window = public_data / "pixel_window_n0128.fits"
    assert_allclose(read_beam(window, lmax=512), fits.getdata(window)["TEMPERATURE"])
