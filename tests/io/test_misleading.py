"""Files that say more than their numbers do, or whose names mislead."""

import healpy as hp
import numpy as np
import pytest
from astropy.io import fits
from numpy.testing import assert_allclose

from gaborcl import InputError
from gaborcl._io.beams import read_beam
from gaborcl._io.map_file import MapFile, check_frames
from gaborcl._io.maps import read_sky, read_template
from gaborcl._io.noise_maps import read_relative_hits, read_variance
from gaborcl._io.spectra import read_spectrum
from gaborcl._sphere.healpix import Healpix

ALL, ELL = np.arange(12 * 8**2), np.arange(192)
Q, U = np.random.default_rng(0).normal(size=(2, ALL.size))
TO_CL = (ELL >= 2) * 2 * np.pi / np.maximum(ELL * (ELL + 1), 1)
TT, EE, BB = TO_CL * np.array([1000 + 20.0 * ELL, 0.8 * (ELL / 100) ** 3, 3e-3 * (ELL / 100) ** 2])


@pytest.fixture
def file(tmp_path):
    def written(columns, role="sky", stokes="QU", column=None, unit="uK", **keywords):
        made = [
            fits.Column(n, "D", array=np.broadcast_to(v, ALL.shape)) for n, v in columns.items()
        ]
        table = fits.BinTableHDU.from_columns(made)
        table.header.update(ORDERING="RING", NSIDE=8, POLCCONV="COSMO", **keywords)
        table.writeto(path := tmp_path / f"{len(list(tmp_path.iterdir()))}.fits")
        return MapFile(path, "key.", column, unit=unit, stokes=stokes, role=role)

    return written


@pytest.mark.parametrize("value", [True, "T", "true", 1])
def test_a_weighted_map_is_refused_from_its_header_but_its_weights_serve(file, value):
    columns = {"Q": Q, "U": U, "QQ": 4.0, "QU": 0.0, "UU": 4.0}
    with pytest.raises(InputError, match="WEIGHTED = T"):
        read_sky([file(columns, WEIGHTED=value)], ALL[:0])
    with pytest.raises(InputError, match="WEIGHTED = T"):
        read_template([file(columns, "template", WEIGHTED=value)], "QU", ALL[:0])
    found = read_variance(file(columns, "noise", WEIGHTED=value), ALL, kind="inverse_variance")
    assert_allclose(found[:, 0], [0.25, 0, 0.25])


@pytest.mark.parametrize("keyword", ["TISWGT1", "ISWEIGHT"])
def test_a_column_marked_as_a_weight_is_nothing_else(file, keyword):
    with pytest.raises(InputError, match="as a weight"):
        read_sky([file({"T": 4.0}, stokes="I", **{keyword: True})], ALL)
    with pytest.raises(InputError, match="kind to inverse_variance"):
        read_variance(file({"T": 4.0}, "noise", **{keyword: True}), ALL, kind="variance")


@pytest.mark.parametrize("name", ["N_OBS", "T_WEIGHTED", "II_COV", "MASK"])
def test_a_lone_column_that_is_no_sky_must_be_asked_for(file, name):
    with pytest.raises(InputError, match="no map of the sky"):
        read_sky([file({name: Q}, stokes="I")], ALL)
    assert_allclose(read_sky([file({name: Q}, stokes="I", column=name)], ALL), [Q])
    assert_allclose(read_sky([file({"T_UNWEIGHTED": Q}, stokes="I")], ALL), [Q])


def test_other_keywords_are_heard(file):
    with pytest.raises(InputError, match="says that it is in mK"):
        read_sky([file({"Q": Q, "U": U}, UNITS="mK")], ALL)
    with pytest.raises(InputError, match="plainly Q or U"):
        read_sky([file({"COL1": Q, "COL2": U}, POLAR=False)], ALL)
    with pytest.raises(InputError, match="frames differ"):
        check_frames([file({"T": Q}, COORDREF="Equatorial"), file({"T": Q}, COORDSYS="G")])


@pytest.mark.parametrize(("stated", "noticed"), [(0.5, False), (30.4, False), (1.0, True)])
def test_the_headers_beam_is_compared_in_any_unit(file, caplog, stated, noticed):
    file({"T": Q}, FWHM=stated).compare_beam(30)
    assert ("Check beam" in caplog.text) == noticed


@pytest.mark.parametrize(("third", "noticed"), [(U, False), (U**2, True)])
def test_hits_that_healpy_named_u(file, caplog, third, noticed):
    read_sky([file({"TEMPERATURE": U, "Q_POLARISATION": Q, "U_POLARISATION": third})], ALL)
    assert ("never negative" in caplog.text) == noticed


@pytest.mark.parametrize("qu", [0.0, 0.1])
def test_a_matrix_that_healpy_named_like_a_map(file, qu):
    source = file({"TEMPERATURE": 4.0, "Q_POLARISATION": qu, "U_POLARISATION": 5.0}, "noise")
    with pytest.raises(InputError, match="far from alike"):
        read_variance(source, ALL, kind="variance")


@pytest.mark.parametrize(
    "names",
    [
        "N_OBS M11 M12 M13 M22 M23 M33",
        "N_OBS M00 M01 M02 M11 M12 M22",
        "N_OBS M11 M22 M33 M44",
        "N_OBS QQ QU QS UU US SS",
        "N_OBS II IQ IU IV QQ QU QV UU UV VV",
    ],
)
def test_a_larger_matrix_of_weights_needs_a_column(file, names):
    columns = dict.fromkeys(names.split(), 100.0)
    with pytest.raises(InputError, match=r"larger matrix.*set key\.column"):
        read_variance(file(columns, "noise"), ALL[:0], kind="hits", sigma0=10)
    found = read_variance(file(columns, "noise", column="N_OBS"), ALL, kind="hits", sigma0=10)
    assert_allclose(found[:, 0], [2, 0, 2])


def test_a_block_of_a_larger_covariance_is_one_itself(file):
    columns = {"QQ": 4.0, "QU": 1.0, "QV": 1.0, "UU": 5.0, "UV": 1.0, "VV": 9.0}
    assert_allclose(read_variance(file(columns, "noise"), ALL, kind="variance")[:, 0], [4, 1, 5])


def test_one_depth_does_not_stand_for_a_matrix(file):
    source = file({"N_OBS": 9.0, "QQ": 4.0, "QU": 1.0, "UU": 5.0}, "noise", unit=None)
    with pytest.raises(InputError, match="its own QQ and UU"):
        read_relative_hits(source, Healpix(8), ALL, uk_arcmin=1)


@pytest.mark.parametrize(("ratio", "noticed"), [(None, True), (1, False)])
def test_the_level_of_q_is_not_scaled_silently(file, caplog, ratio, noticed):
    read_variance(file({"QQ_COV": 4.0}, "noise"), ALL, kind="variance", pol_ratio=ratio)
    assert ("pol_ratio to 1" in caplog.text) == noticed


def healpy_spectra(folder, rows, **options):
    hp.write_cl(folder / "cl.fits", rows, overwrite=True)
    return read_spectrum(
        folder / "cl.fits", lmax=191, kind="cl", unit="uK2", stokes="QU", **options
    )


@pytest.mark.parametrize(
    ("rows", "bb"),
    [
        ([EE, BB], 1),
        ([EE, BB, 0 * EE], 1),
        ([EE, 0 * EE, 0 * EE, BB], 3),
        ([50 * TO_CL, 25 * TO_CL, 0 * EE], 1),
    ],
    ids=["two", "three", "NaMaster's four", "dust"],
)
def test_polarisation_that_healpy_named_temperature(tmp_path, rows, bb):
    with pytest.raises(InputError, match=r"too faint to be TT.*Set spectrum\.column"):
        healpy_spectra(tmp_path, rows)
    found = healpy_spectra(tmp_path, rows, column={"EE": 0, "BB": bb})
    assert_allclose(found, [rows[0], rows[bb], 0 * EE])


@pytest.mark.parametrize("rows", [[TT, EE, BB], [TT, EE, BB, 0 * EE], [TT / 500, EE, BB, 0 * EE]])
def test_healpys_own_order_needs_no_column(tmp_path, rows):
    assert_allclose(healpy_spectra(tmp_path, rows), [EE, BB, 0 * EE])


def test_functions_of_ell_that_say_what_they_are(tmp_path):
    def written(name, values, unit=None, **keywords):
        table = fits.BinTableHDU.from_columns([fits.Column(name, "D", unit, array=values)])
        table.header.update(keywords)
        table.writeto(tmp_path / "x.fits", overwrite=True)
        return tmp_path / "x.fits"

    for said in ({"unit": "uK_RJ^2"}, {"TEMPTYPE": "ANTENNA"}):
        with pytest.raises(InputError, match="thermodynamic"):
            read_spectrum(written("TT", TT, **said), lmax=191, kind="cl", unit="uK2")
    with pytest.raises(InputError, match="square root"):
        read_beam(written("TT_2_TT", hp.gauss_beam(0.01, 191) ** 2), lmax=191)
