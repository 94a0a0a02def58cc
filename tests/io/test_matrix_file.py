"""Observation matrices in every form that SciPy writes, and the ones that must be refused."""

import healpy as hp
import numpy as np
import pytest
import toast
from numpy.testing import assert_allclose
from scipy import sparse

import gaborcl as gc
from gaborcl import InputError
from gaborcl._io import matrix_file
from gaborcl._io.matrix_file import MatrixLayout, read_matrix
from gaborcl._io.pixel_order import PixelOrder
from gaborcl._sphere.healpix import Healpix

NSIDE, COUNT = 16, 12 * 16**2
CAP = hp.query_disc(NSIDE, hp.ang2vec(50, -30, lonlat=True), 0.5)


def ring_matrix(stokes="IQU", leak=0.0):
    """Near the identity on a cap. It mixes Q and U, and I by `leak`."""
    rng, place = np.random.default_rng(3), sparse.eye_array(COUNT).tocsc()[:, CAP]

    def block(row, column):
        size = 1.0 if (row == "I") == (column == "I") else leak
        random = size * 0.1 * sparse.random_array((len(CAP), len(CAP)), density=0.05, rng=rng)
        return place @ (random + 0.8 * (row == column) * sparse.eye_array(len(CAP))) @ place.T

    return sparse.block_array([[block(a, b) for b in stokes] for a in stokes], format="csr")


def nested(matrix):
    order = hp.nest2ring(NSIDE, np.arange(COUNT))
    order = np.concatenate([order + first for first in range(0, matrix.shape[0], COUNT)])
    return matrix[order][:, order]


def read(folder, matrix, stokes="IQU", *, is_nested=False, iau=False, nside=NSIDE, **options):
    sparse.save_npz(folder / "m.npz", matrix, **options)
    layout = MatrixLayout(
        "m.npz", "filter.matrix.ordering", PixelOrder(Healpix(nside), is_nested), iau
    )
    return read_matrix(folder / "m.npz", stokes, layout)


@pytest.mark.parametrize("seed", range(12))
def test_any_form_gives_the_same_filter(seed, tmp_path, monkeypatch):
    rng = np.random.default_rng(seed)
    monkeypatch.setattr(matrix_file, "_ELEMENTS_AT_ONCE", int(rng.choice([7, 1000, 10**6])))
    stokes = ["I", "QU", "IQU"][seed % 3]
    held, (is_nested, iau, compressed) = rng.choice([stokes, "IQU"]), rng.random(3) < 0.5
    matrix = ring_matrix(held)
    flip = sparse.diags_array(np.repeat([-1.0 if iau and x == "U" else 1.0 for x in held], COUNT))
    stored = (flip @ matrix @ flip).tocsr()
    stored = (nested(stored) if is_nested else stored).astype(rng.choice(["f4", "f8"]))
    stored = stored.asformat(rng.choice(["csr", "csr", "csc", "coo"]))
    found = read(tmp_path, stored, stokes, is_nested=is_nested, iau=iau, compressed=compressed)
    assert np.array_equal(found.pixels, CAP)
    sky, rows = rng.normal(size=(len(held), COUNT)), [held.index(x) for x in stokes]
    truth = (matrix @ sky.ravel()).reshape(sky.shape)[rows][:, CAP]
    assert_allclose(found.apply(sky[rows][:, CAP, None])[..., 0], truth, atol=1e-5)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda m: m, {"nside": 32}, "is 9216 × 9216, but a matrix at nside 32"),
        (lambda m: m[:, :-1], {}, "is 9216 × 9215"),
        (lambda m: m[:COUNT, :COUNT], {}, "size of I at nside 16, but stokes is IQU"),
        (nested, {}, "scattered over the sky in ring.*Correct filter.matrix.ordering"),
        (lambda m: m, {"is_nested": True}, "scattered over the sky in nested"),
        (lambda m: m * 3e8, {}, "looks noise-weighted"),
        (lambda m: m * 1e-4, {}, "looks noise-weighted"),
        (lambda m: m * np.nan, {}, "holds NaN"),
        (lambda m: m * 0, {}, "is zero"),
        (lambda m: m * 1j, {}, "real numbers"),
        (lambda m: ring_matrix(leak=0.01), {"stokes": "QU"}, "of I into the map.*stokes to IQU"),
    ],
)
def test_a_wrong_matrix_is_refused(change, options, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read(tmp_path, change(ring_matrix()), **options)


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


@pytest.mark.parametrize("form", ["csr", "csc"])
@pytest.mark.parametrize("name", ["format", "shape", "data", "indices", "indptr"])
def test_nothing_is_unpickled(name, form, tmp_path):
    read(tmp_path, ring_matrix().asformat(form))
    arrays = dict(np.load(tmp_path / "m.npz")) | {name: np.array([Trap(tmp_path / "sprung")])}
    np.savez(tmp_path / "m.npz", **arrays)
    with pytest.raises(InputError, match="is not a sparse matrix"):
        read_matrix(
            tmp_path / "m.npz", "IQU", MatrixLayout("m.npz", "", PixelOrder(Healpix(NSIDE)))
        )
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize("where", [0.1, 0.5, 0.9])
def test_damage_is_noticed(where, tmp_path):
    read(tmp_path, ring_matrix(), compressed=False)
    whole = (tmp_path / "m.npz").read_bytes()
    place = int(where * len(whole))
    for damaged in (whole[:place], whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :]):
        (tmp_path / "m.npz").write_bytes(damaged)
        with pytest.raises(InputError, match="is damaged"):
            read_matrix(
                tmp_path / "m.npz", "IQU", MatrixLayout("m.npz", "", PixelOrder(Healpix(NSIDE)))
            )


def test_toasts_matrix_takes_its_sky_to_its_map(public_data):
    folder = public_data / "toast"
    layout = MatrixLayout("toast", "", PixelOrder(Healpix(toast.NSIDE), nested=True))
    found = read_matrix(folder / "toast_obs_matrix.npz", "IQU", layout)
    sky, truth = (hp.read_map(folder / x, None) for x in ("sky.fits", "toast_filtered_map.fits"))
    filtered = found.apply(sky[:, found.pixels, None])[..., 0]
    scale = np.abs(truth).max(axis=1, keepdims=True)
    assert_allclose(filtered / scale, truth[:, found.pixels] / scale, atol=1e-5)


def test_weights_and_hits_that_are_not_the_filters_own_are_refused(public_data):
    hits = hp.read_map(public_data / "toast" / "toast_filtered_hits.fits", nest=True)
    rms = np.divide(1, np.sqrt(hits), out=np.zeros(len(hits)), where=hits > 0)
    with pytest.raises(InputError, match="not those with which the filter matrix was made"):
        toast.model(public_data, noise_variance=None, noise_rms=rms)
    elsewhere = toast.variance(public_data)[1:, ::-1]
    with pytest.raises(InputError, match="of the rows of the filter matrix are at pixels that"):
        toast.model(public_data, noise_variance=elsewhere)
    with pytest.raises(InputError, match="both filter and transfer"):
        gc.Instrument(nside=32, ordering="ring", filter={}, transfer=np.ones(96))
