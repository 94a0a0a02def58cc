"""CAR files that pixell wrote, read as it places them."""

import healpy as hp
import numpy as np
import pytest
from astropy.io import fits
from car_maps import IAU, geometry, to_iau, write
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pixell import enmap

import gaborcl
from gaborcl._errors import InputError
from gaborcl._io import maps, sky_file
from gaborcl._io.map_file import MapFile
from gaborcl._io.noise_maps import read_relative_hits, read_variance
from gaborcl._sphere.car import Car, CarImage
from gaborcl._sphere.healpix import Healpix

ACROSS_ZERO, ACROSS_180 = [[-40, 50], [10, -30]], [[-20, 200], [60, 140]]


def positions(shape, wcs):
    """A map whose planes are x, y and z."""
    dec, ra = enmap.posmap(shape, wcs)
    return enmap.ndmap(
        np.array([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)]), wcs
    )


def source(path, stokes="IQU", **keys):
    return MapFile(path, "map.", stokes=stokes, **{"unit": "uK"} | keys)


@given(
    steps=st.sampled_from([24, 45, 90]),
    variant=st.sampled_from(["fejer1", "cc"]),
    box=st.sampled_from([None, ACROSS_ZERO, ACROSS_180]),
    strides=st.tuples(st.sampled_from([1, -1]), st.sampled_from([1, -1])),
    suffix=st.sampled_from([".fits", ".fits.gz"]),
)
def test_every_value_lies_where_pixell_put_it(
    tmp_path_factory, steps, variant, box, strides, suffix
):
    values = positions(*geometry(steps, variant, box))[:, :: strides[0], :: strides[1]]
    path = write(tmp_path_factory.mktemp("car") / f"m{suffix}", to_iau(values), **IAU)
    file = source(path)
    every = np.arange(file.geometry.count)
    found = maps.read_sky([file], every)
    held, off_poles = np.isfinite(found[0]), np.abs(values[2]) < 1 - 1e-12
    assert held.sum() == off_poles.sum()
    assert_allclose(found[:, held], file.geometry.vectors(every[held]).T, atol=1e-9)
    assert_allclose(file.geometry.areas(every[held]).sum(), values.pixsizemap()[off_poles].sum())
    whole = gaborcl.read_map(path, stokes="IQU", unit="uK")
    assert_allclose(whole, np.where(off_poles, values, np.nan))


@pytest.mark.parametrize("variant", ["fejer1", "cc"])
@pytest.mark.parametrize("box", [None, ACROSS_180])
def test_pixell_places_what_we_write(tmp_path, variant, box):
    image = source(write(tmp_path / "m.fits", positions(*geometry(30, variant, box)))).image
    car, pixels = image.geometry, image.region()
    values = sky_file.laid_out(car.vectors(pixels).T, pixels, car, image)
    sky_file.write_sky(tmp_path / "ours.fits", values, "IQU", image)
    read = enmap.read_map(str(tmp_path / "ours.fits"))
    truth = positions(read.shape[1:], read.wcs)
    assert_allclose(read, truth * (np.abs(truth[2]) < 1 - 1e-12), atol=1e-6)


@given(
    car=st.sampled_from([Car(40, 80), Car(40, 80, 1.0, 0.5), Car(36, 90, 0.25, 0.3)]),
    centre=st.tuples(st.floats(0, 360), st.floats(-90, 90)),
    radius=st.floats(0.05, 3.2),
)
def test_a_disc_holds_the_pixels_within_its_radius(car, centre, radius):
    vector, every = hp.ang2vec(*centre, lonlat=True), np.arange(car.count)
    beyond = np.arccos((car.vectors(every) @ vector).clip(-1, 1)) - radius
    inside = car.disc(vector, radius)
    assert (np.diff(inside) > 0).all()
    assert set(every[beyond < -1e-6]) <= set(inside) <= set(every[beyond < 1e-6])
    assert_array_equal(car.pixels_at(car.vectors(every)), every)
    assert_array_equal(CarImage.whole(car).region(), every)


def test_an_inverse_variance_may_have_one_plane_three_or_nine(tmp_path):
    shape, wcs = geometry(24, box_deg=ACROSS_ZERO)
    matrix = np.array([[4, 0, 0], [0, 2, 0.5], [0, 0.5, 1]])
    forms = [
        (4, [1 / 4, 1 / 2, 0, 1 / 2]),
        (matrix.diagonal(), [1 / 4, 1 / 2, 0, 1]),
        (matrix, [1 / 4, 4 / 7, 2 / 7, 8 / 7]),
    ]
    for planes, expected in forms:
        values = np.multiply.outer(planes, np.ones(shape))
        path = write(tmp_path / "ivar.fits", enmap.ndmap(values, wcs), **IAU)
        file = source(path, role="noise")
        pixel = file.image.pixels_of(np.array([5]))
        assert_allclose(read_variance(file, pixel, kind="inverse_variance")[:, 0], expected)


def test_masks_and_hits_move_between_the_kinds_of_pixels(tmp_path, caplog):
    """Hits that follow the pixels' areas are one depth everywhere."""
    shape, wcs = geometry(180)
    healpix, car = Healpix(16), Car(48, 96)
    on_car = write(tmp_path / "car.fits", 1.0 * (positions(shape, wcs)[0] > 0.3))
    hp.write_map(
        tmp_path / "hp.fits", 1.0 * (hp.pix2vec(64, np.arange(49152))[0] > 0.3), dtype=float
    )
    for path, pixels in ((on_car, healpix), (tmp_path / "hp.fits", car), (on_car, car)):
        every = np.arange(pixels.count)
        mask, x = maps.read_mask(MapFile(path, "mask."), pixels, every), pixels.vectors(every)[:, 0]
        assert not mask[x < 0.3].any()
        assert mask[x > 0.3 + pixels.pixel_size].all()
    assert caplog.text.count("is resampled to") == 3
    hits = source(
        write(tmp_path / "hits.fits", 1e6 * enmap.pixsizemap(shape, wcs)),
        "I",
        unit=None,
        role="noise",
    )
    for pixels in (healpix, car, hits.geometry):
        every = np.arange(pixels.count)
        (variance,) = read_relative_hits(hits, pixels, every, uk_arcmin=60)
        assert_allclose(variance * pixels.areas(every), np.radians(1) ** 2)


@pytest.mark.parametrize(
    ("name", "keywords", "message"),
    [
        ("m.fits", {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN"}, "RA---TAN.*Reproject"),
        ("m.fits", {"CRVAL2": -30.0}, "off the equator"),
        ("m.fits", {"PC1_2": 0.1}, "is turned by PC1_2"),
        ("m.fits", {"CDELT1": -7.0}, "do not divide 180°"),
        ("m.fits", {"CRPIX1": "left"}, "no number for CRPIX1"),
        ("m.fits", {"WEIGHTED": True}, "times its weights"),
        ("m_wmap.fits", {}, "times its weights"),
        ("m.fits", {"CTYPE3": "STOKES"}, "pixell would flip its U.*map.convention"),
    ],
)
def test_what_cannot_be_read_safely_is_refused(tmp_path, name, keywords, message):
    path = write(tmp_path / name, positions(*geometry(24)), **keywords)
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        maps.read_sky([source(path)], np.zeros(0, int))


def test_a_stated_sign_of_u_settles_a_stokes_axis(tmp_path):
    path = write(tmp_path / "m.fits", positions(*geometry(24)), CTYPE3="STOKES")
    ours = gaborcl.read_map(path, stokes="IQU", unit="uK", convention="iau")
    assert_array_equal(ours, enmap.read_map(str(path)))


def test_a_file_that_is_cut_short_is_refused(tmp_path):
    path = write(tmp_path / "m.fits", positions(*geometry(24)))
    path.write_bytes(path.read_bytes()[:-6000])
    with pytest.raises(InputError, match=r"m\.fits"):
        maps.read_sky([source(path)], np.arange(5))


def test_the_mask_of_act(public_data):
    path = public_data / "binary_dr6_pa5_f090_downgraded.fits.gz"
    file, theirs = MapFile(path, "mask."), enmap.read_map(str(path))
    pixels = file.image.region()[::997]
    longitude, latitude = np.radians(hp.vec2ang(file.geometry.vectors(pixels), lonlat=True))
    y, x = np.rint(theirs.sky2pix([latitude, longitude])).astype(int)
    inside = (y >= 0) & (y < theirs.shape[0])
    expected = np.where(inside, fits.getdata(path)[y * inside, x % 5400], 0)
    assert 0.3 < expected.mean() < 0.9
    assert_array_equal(maps.read_mask(file, file.geometry, pixels), expected)
