import gzip
import tracemalloc
from dataclasses import replace

import healpy as hp
import numpy as np
import pytest
from astropy.io import fits
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from gaborcl._errors import InputError
from gaborcl._io import stored_column
from gaborcl._io.map_file import MapFile, check_frames
from gaborcl._io.maps import read_mask, read_sky
from gaborcl._io.noise_maps import read_variance
from gaborcl._sphere.healpix import Healpix

NSIDE = 16
ALL = np.arange(12 * NSIDE**2)
SOME = ALL[5::7]
# Whole numbers, which every type of column holds exactly.
SKY = np.random.default_rng(1).integers(1, 250, ALL.size).astype(float)


def read_temperature(source, pixels=ALL[:0]):
    return read_sky([source], pixels)[0]


def write(folder, values, name="map.fits", **options):
    options = {"column_units": "uK", "dtype": np.float64} | options
    hp.write_map(folder / name, values, overwrite=True, **options)
    return MapFile(folder / name, "map.")


def write_table(folder, *columns, **keywords):
    hdu = fits.BinTableHDU.from_columns(list(columns))
    hdu.header.update({"ORDERING": "RING", "NSIDE": NSIDE} | keywords)
    hdu.writeto(folder / "table.fits", overwrite=True)
    return MapFile(folder / "table.fits", "map.", unit="uK")


@pytest.mark.parametrize("name", ["map.fits", "map.fits.gz"])
@pytest.mark.parametrize("nest", [False, True])
@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.uint8, np.int16, np.int32, np.int64])
def test_orderings_types_and_compression(tmp_path, name, nest, dtype):
    values = hp.reorder(SKY, r2n=True) if nest else SKY
    source = write(tmp_path, values.astype(dtype), name, nest=nest, dtype=dtype)
    assert (source.geometry, source.frame) == (Healpix(NSIDE), None)
    assert_array_equal(read_temperature(source, SOME), SKY[SOME])


@given(
    pixels=st.sets(st.integers(0, ALL.size - 1)),
    nest=st.booleans(),
    partial=st.booleans(),
    wide_rows=st.booleans(),
    chunk=st.sampled_from([1000, 5001, 1 << 22]),
)
def test_agrees_with_healpy(tmp_path_factory, pixels, nest, partial, wide_rows, chunk):
    pixels = np.array(sorted(pixels), dtype=np.int64)
    stokes = np.where(SKY < 80, hp.UNSEEN, [SKY, -SKY, 2 * SKY])
    folder = tmp_path_factory.getbasetemp()
    source = write(folder, stokes, nest=nest, partial=partial, fits_IDL=wide_rows)
    expected = hp.ma(hp.read_map(source.path, field=1)).filled(np.nan)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(stored_column, "CHUNK_BYTES", chunk)
        assert_array_equal(read_temperature(replace(source, column=1), pixels), expected[pixels])


def test_columns_by_name_number_and_default(tmp_path):
    source = write(tmp_path, [2 * SKY, SKY, 3 * SKY], column_names=["N_OBS", "I_STOKES", "Q"])
    for column, factor in {None: 1, "n_obs": 2, 0: 2, "2": 3, "q": 3}.items():
        assert_array_equal(read_temperature(replace(source, column=column), ALL), factor * SKY)
    for column in ("U", 3, -1):
        with pytest.raises(InputError, match=r"no column.*map\.column.*1 \(I_STOKES\)"):
            read_temperature(replace(source, column=column))
    source = write(tmp_path, [SKY, SKY], column_names=["A", "B"])
    with pytest.raises(InputError, match=r"several columns.*map\.column"):
        read_temperature(source, ALL)


def test_one_row_with_a_column_of_text(tmp_path):
    source = write_table(
        tmp_path,
        fits.Column("NAME", "5A", array=["smica"]),
        fits.Column("MAP", f"{ALL.size}E", array=SKY[None]),
    )
    assert_array_equal(read_temperature(source, SOME), SKY[SOME])


def test_one_dimensional_image(tmp_path):
    header = fits.Header({"ORDERING": "RING", "BUNIT": "mK"})
    fits.writeto(tmp_path / "a.fits", SKY.astype(np.uint16), header)
    assert_array_equal(read_temperature(MapFile(tmp_path / "a.fits", "map."), ALL), 1e3 * SKY)


def test_unquoted_keyword(tmp_path):
    source = write(tmp_path, SKY)
    source.path.write_bytes(source.path.read_bytes().replace(b"'RING    '", b"RING      "))
    assert_array_equal(read_temperature(source, ALL), SKY)


def test_scaled_integers_and_null(tmp_path):
    column = fits.Column("T", "I", array=SKY, null=7)
    source = write_table(tmp_path, column)
    fits.setval(source.path, "TSCAL1", value=0.5, ext=1)
    fits.setval(source.path, "TZERO1", value=10, ext=1)
    assert_array_equal(read_temperature(source, ALL), np.where(SKY == 7, np.nan, SKY / 2 + 10))


def test_partial_sky_in_any_order(tmp_path):
    def partial(index):
        pixel, signal = fits.Column("PIXEL", "J", array=index), SKY[index % ALL.size]
        return write_table(tmp_path, pixel, fits.Column("SIGNAL", "E", array=signal))

    expected = np.where(np.isin(ALL, SOME), SKY, np.nan)
    assert_array_equal(read_temperature(partial(SOME[::-1]), ALL), expected)
    with pytest.raises(InputError, match="twice"):
        read_temperature(partial(np.array([3, 4, 3])), ALL)
    with pytest.raises(InputError, match="not pixels of nside 16"):
        read_temperature(partial(np.array([3, ALL.size])), ALL)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_missing_values(tmp_path, dtype):
    values = SKY.copy()
    values[:5] = hp.UNSEEN, np.float32(hp.UNSEEN), np.nan, np.inf, -999
    source = write(tmp_path, values, dtype=dtype, extra_header=[("BAD_DATA", -999.0)])
    assert_array_equal(read_temperature(source, ALL), np.where(ALL < 5, np.nan, SKY))


@pytest.mark.parametrize(
    "array",
    [
        SKY.astype(">f4"),
        SKY[None],
        np.stack([SKY, -SKY, -SKY]),
        np.stack([SKY, -SKY, -SKY], axis=1),
        np.stack([SKY, -SKY, -SKY]).T,
        np.stack([SKY, -SKY, -SKY], axis=1).T,
    ],
)
def test_npy(tmp_path, array):
    np.save(tmp_path / "a.npy", array)
    source = MapFile(tmp_path / "a.npy", "map.", column=0, unit="uK")
    with pytest.raises(InputError, match=r"map\.ordering"):
        read_temperature(source)
    assert_array_equal(read_temperature(replace(source, ordering="ring"), ALL), SKY)
    nested = replace(source, ordering="nested")
    assert_array_equal(read_temperature(nested, ALL), hp.reorder(SKY, n2r=True))


def test_ordering_must_agree_with_the_header(tmp_path):
    with pytest.raises(InputError, match=r"ring, but map\.ordering is nested"):
        read_temperature(replace(write(tmp_path, SKY), ordering="nested"))


@pytest.mark.parametrize(
    ("header", "config", "factor"),
    [
        ("K_CMB", None, 1e6),
        ("mK, thermodynamic", "mK", 1e3),
        ("unknown", "K", 1e6),
        (None, "µK", 1),
        ("map units", "mK", 1e3),
    ],
)
def test_units(tmp_path, header, config, factor):
    source = replace(write(tmp_path, SKY, column_units=header), unit=config)
    assert_array_equal(read_temperature(source, ALL), factor * SKY)


@pytest.mark.parametrize(
    ("header", "config", "cause"),
    [
        (None, None, r"not state its unit.*map\.unit"),
        ("K", "uK", r"in K, but map\.unit is uK"),
        ("counts", None, "unknown unit"),
        ("MJy/sr", "K", "thermodynamic"),
        ("uK_RJ", "uK", "thermodynamic"),
        ("K^2", "K", "holds a variance"),
        (None, "uK2", "does not suit"),
    ],
)
def test_doubtful_units(tmp_path, header, config, cause):
    with pytest.raises(InputError, match=cause):
        read_temperature(replace(write(tmp_path, SKY, column_units=header), unit=config), ALL)


def test_frames(tmp_path):
    galactic = write(tmp_path, SKY, "g.fits", coord="G")
    spelt_out = write(tmp_path, SKY, "s.fits", extra_header=[("COORD", "Galactic")])
    celestial = write(tmp_path, SKY, "c.fits", coord="C")
    assert celestial.frame == "equatorial"
    assert spelt_out.frame == "galactic"
    check_frames([galactic, write(tmp_path, SKY), spelt_out])
    with pytest.raises(InputError, match=r"s\.fits.*galactic but.*c\.fits.*equatorial"):
        check_frames([spelt_out, celestial])
    with pytest.raises(InputError, match="COORDSYS = E but COORD = G"):
        check_frames([write(tmp_path, SKY, coord="E", extra_header=[("COORD", "G")])])


@pytest.mark.parametrize("size", [0, 100, 2880, 4000, 20000])
def test_truncated(tmp_path, size):
    source = write(tmp_path, SKY)
    source.path.write_bytes(source.path.read_bytes()[:size])
    with pytest.raises(InputError, match="truncated"):
        read_temperature(source)


def test_gzip_faults_beyond_the_pixels_read(tmp_path):
    source = write(tmp_path, SKY)
    plain = source.path.read_bytes()
    packed = gzip.compress(plain)
    faults = [packed[:-100], gzip.compress(plain[:20000]), packed[:-8] + bytes(4) + packed[-4:]]
    for content in faults:
        source.path.write_bytes(content)
        with pytest.raises(InputError, match=r"truncated|damaged"):
            read_temperature(replace(source), ALL[:3])


@pytest.mark.parametrize("factor", [1e6, 1e-6, 1e-12, -1, 2.7255])
def test_unseen_that_was_scaled_with_its_map(tmp_path, caplog, factor):
    source = write(tmp_path, np.where(SKY < 20, hp.UNSEEN, SKY) * factor)
    assert_array_equal(read_temperature(source, ALL), np.where(SKY < 20, np.nan, SKY * factor))
    assert caplog.text.count("rescaled UNSEEN") == 1


@pytest.mark.parametrize("keywords", [{"INDXSCHM": "EXPLICIT"}, {"OBJECT": "PARTIAL"}])
def test_a_whole_sky_that_claims_to_be_partial(tmp_path, keywords):
    columns = [fits.Column(name, "E", array=SKY * n) for n, name in enumerate("TQU", 1)]
    for count in (1, 3):
        source = write_table(tmp_path, *columns[:count], **keywords)
        assert_array_equal(read_temperature(source, ALL), SKY)
    with pytest.raises(InputError, match="no PIXEL column"):
        read_temperature(write_table(tmp_path, fits.Column("T", "E", array=SKY[:99]), **keywords))


def test_the_extension_that_fits_is_taken_or_else_asked_for(tmp_path):
    def table(name, column, values, **keywords):
        hdu = fits.BinTableHDU.from_columns([fits.Column(column, "D", array=values)], name=name)
        hdu.header.update(keywords)
        return hdu

    def source_of(*hdus, **options):
        dummy = fits.PrimaryHDU(np.zeros((4, 4)))
        fits.HDUList([dummy, *hdus]).writeto(tmp_path / "a.fits", overwrite=True)
        return MapFile(tmp_path / "a.fits", "map.", unit="uK", **options)

    # This beam has as many rows as the map.
    beam = table("BEAMTF", "B", np.ones(ALL.size))
    hits = table("HITS", "N_OBS", 3 * SKY, ORDERING="RING")
    one, two = (table(f"HALF{n}", "T", n * SKY, ORDERING="RING") for n in (1, 2))
    assert_array_equal(read_temperature(source_of(beam, hits, one), ALL), SKY)
    assert_array_equal(read_temperature(source_of(one, hits, column="n_obs"), ALL), 3 * SKY)
    for hdu in (3, "half2"):
        assert_array_equal(read_temperature(source_of(beam, one, two, hdu=hdu), ALL), 2 * SKY)
    with pytest.raises(InputError, match=r"map\.hdu to one of: 2 \(HALF1\), 3 \(HALF2\)"):
        read_temperature(source_of(beam, one, two))
    with pytest.raises(InputError, match="no data in an HDU 7"):
        read_temperature(source_of(one, hdu=7))
    one.header["NSIDE"] = 8
    with pytest.raises(InputError, match=r"map\.hdu"):
        read_temperature(source_of(one, two))


def test_other_keywords_that_matter(tmp_path):
    assert write(tmp_path, SKY, extra_header=[("SKYCOORD", "Galactic")]).frame == "galactic"
    with pytest.raises(InputError, match="antenna units"):
        read_temperature(write(tmp_path, SKY, extra_header=[("TEMPTYPE", "ANTENNA")]))


def test_files_that_are_not_maps(tmp_path):
    image = np.ones((48, 48), dtype=np.float32)
    fits.writeto(tmp_path / "image.fits", image)
    fits.CompImageHDU(image).writeto(tmp_path / "tiled.fits")
    fits.writeto(tmp_path / "sparse.fits", SKY, fits.Header({"PIXTYPE": "HEALSPARSE"}))
    np.save(tmp_path / "image.npy", image)
    np.save(tmp_path / "pickle.npy", np.array([{}] * 12))
    np.save(tmp_path / "nside3.npy", np.ones(108))
    hp.write_cl(tmp_path / "cl.fits", np.ones(100))
    (tmp_path / "page.fits").write_text("<html>Not found</html>")
    write_table(tmp_path, fits.Column("T", "E", array=SKY), NSIDE=32)
    for name, cause in {
        "image.fits": "flat-sky",
        "tiled.fits": "flat-sky",
        "image.npy": "flat-sky",
        "sparse.fits": "HEALSPARSE",
        "pickle.npy": "real numbers",
        "nside3.npy": "power of two",
        "cl.fits": "100 values",
        "page.fits": "neither FITS",
        "table.fits": "NSIDE of 32",
        "absent.fits": r"\(mask\.file\) does not exist",
    }.items():
        with pytest.raises(InputError, match=cause):
            read_temperature(MapFile(tmp_path / name, "mask.", ordering="ring"))


@pytest.mark.parametrize("compress", [False, True])
def test_memory_follows_the_pixels_not_the_file(tmp_path, monkeypatch, compress):
    monkeypatch.setattr(stored_column, "CHUNK_BYTES", 1 << 16)
    source = write(tmp_path, np.ones(12 * 256**2))
    content = source.path.read_bytes()
    if compress:
        source.path.write_bytes(gzip.compress(content, 1))
    tracemalloc.start()
    values = read_temperature(source, np.arange(0, 12 * 256**2, 1000))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert np.all(values == 1)
    assert peak < len(content) / 5


@pytest.mark.parametrize("nest", [False, True])
@pytest.mark.parametrize("nside", [4, 16, 32])
def test_mask_is_resampled_with_a_notice(tmp_path, caplog, monkeypatch, nside, nest):
    monkeypatch.setattr("gaborcl._io.map_file.PIXELS_AT_ONCE", 500)
    mask = np.where(SKY < 10, 0, SKY / 250)
    stored = np.where(SKY < 5, hp.UNSEEN, mask)
    source = write(tmp_path, hp.reorder(stored, r2n=True) if nest else stored, nest=nest)
    expected = hp.ud_grade(mask, nside) * (hp.ud_grade(1.0 * (mask == 0), nside) == 0)
    pixels = np.arange(12 * nside**2)[::2]
    assert_allclose(read_mask(source, Healpix(nside), pixels), expected[pixels])
    assert ("resampled" in caplog.text) == (nside != NSIDE)


def test_boolean_mask_and_mask_out_of_range(tmp_path):
    assert_array_equal(
        read_mask(write(tmp_path, SKY > 99, dtype=bool), Healpix(NSIDE), ALL), SKY > 99
    )
    ringing = np.where(SKY > 99, 1.000003, -2e-4)
    assert_array_equal(read_mask(write(tmp_path, ringing), Healpix(NSIDE), ALL), SKY > 99)
    with pytest.raises(InputError, match=r"holds 1\.02, but a mask lies between 0"):
        read_mask(write(tmp_path, np.where(SKY > 99, 1.02, 1.000003)), Healpix(NSIDE), ALL)


@pytest.mark.parametrize(
    ("kind", "header", "unit", "expected"),
    [
        ("rms", "mK", None, 1e6 * SKY**2),
        ("variance", "K_CMB^2", None, 1e12 * SKY),
        ("variance", "mK", "mK2", 1e6 * SKY),
        ("inverse_variance", "1/mK^2", None, 1e6 / SKY),
        ("inverse_variance", None, "K-2", 1e12 / SKY),
        ("inverse_variance", "mK", None, 1e6 / SKY),
        ("hits", "K", None, 9 / SKY),
        ("hits", "counts", "mK", 9e6 / SKY),
    ],
)
def test_variance(tmp_path, kind, header, unit, expected):
    values = np.concatenate([[0, hp.UNSEEN, np.nan], SKY[3:]])
    source = replace(write(tmp_path, values, column_units=header), unit=unit)
    (variance,) = read_variance(source, ALL, kind=kind, sigma0=3.0)
    assert_allclose(variance, np.where(ALL < 3, np.nan, expected))


@pytest.mark.parametrize(
    ("kind", "options", "cause"),
    [
        ("variance", {"column_units": "uK^-2"}, "Set noise.kind to inverse_variance"),
        ("rms", {"column_units": "1/K2"}, "Set noise.kind to inverse_variance"),
        ("inverse_variance", {"column_units": "K^2"}, "Set noise.kind to variance"),
        ("hits", {"column_units": "K^2"}, "Set noise.kind to variance"),
        ("rms", {"column_units": "uK-arcmin"}, "a depth"),
        ("variance", {"column_names": ["N_OBS"]}, "holds hits, but noise.kind is variance"),
    ],
)
def test_a_noise_map_of_another_kind(tmp_path, kind, options, cause):
    source = replace(write(tmp_path, SKY, **options), key="noise.", role="noise", unit="uK")
    with pytest.raises(InputError, match=cause):
        read_variance(source, ALL, kind=kind, sigma0=1.0)


def test_bad_noise_maps(tmp_path):
    with pytest.raises(InputError, match="negative"):
        read_variance(write(tmp_path, -SKY), ALL, kind="rms", sigma0=None)
    with pytest.raises(InputError, match="sigma0"):
        read_variance(write(tmp_path, SKY), ALL, kind="hits", sigma0=None)


@pytest.mark.parametrize(
    ("name", "unit", "factor"),
    [
        ("map_smica_nside_128.fits", "uK", 1),
        ("wmap_band_smth_imap_r7_9yr_V_v5.fits", None, 1e3),
        ("wmap_band_iqumap_r9_7yr_W_v4_udgraded32.fits", "mK", 1e3),
        ("wmap_band_iqumap_r9_7yr_W_v4_udgraded32_masked.fits", "mK", 1e3),
    ],
)
def test_public_maps(public_data, name, unit, factor):
    expected = hp.ma(hp.read_map(public_data / name, dtype=float)).filled(np.nan)
    source = MapFile(public_data / name, "map.", unit=unit)
    assert_array_equal(read_temperature(source, np.arange(expected.size)), factor * expected)


def test_public_mask_and_hits(public_data):
    pixels = np.arange(12 * 128**2)
    mask = MapFile(public_data / "com_mask_cutoff_0.9_nside_128.fits", "mask.")
    assert read_mask(mask, Healpix(128), pixels).mean() == pytest.approx(0.74, abs=0.01)
    hits = MapFile(public_data / "nhits_SAT_r7.FITS", "noise.")
    variance = read_variance(hits, pixels, kind="hits", sigma0=2.0)
    assert np.isfinite(variance).mean() == pytest.approx(0.35, abs=0.01)
    assert np.nanmin(variance) == pytest.approx(4, rel=0.01)
