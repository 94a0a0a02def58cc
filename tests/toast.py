"""The public files of TOAST's map-maker, through plain SciPy and healpy."""

from functools import cache

import dense_modes
import healpy as hp
import numpy as np
from scipy import sparse

import gaborcl as gc

NSIDE, LMAX, PIXELS = 32, 95, 12 * 32**2
BEAM_ARCMIN, EDGES = 120, (8, 24, 40, 56, 72)
# The rms of Q in the median pixel, in µK. TOAST's own level would drown the CMB.
NOISE_RMS = 0.03


@cache
def matrix(folder):
    """On NESTED pixels."""
    return sparse.csr_array(sparse.load_npz(folder / "toast" / "toast_obs_matrix.npz"))


@cache
def variance(folder):
    """II, QQ, QU and UU in µK², on NESTED pixels, with the pattern of TOAST's own covariance."""
    rows = hp.read_map(folder / "toast" / "toast_filtered_cov.fits", [0, 3, 4, 5], nest=True)
    return rows * NOISE_RMS**2 / np.median(rows[1][rows[1] > 0])


@cache
def theory():
    """TT, TE, EE, BB, TB and EB."""
    return gc.theory_spectrum("planck2018", LMAX, stokes="IQU")


def dust(amplitudes):
    """Power laws with these D_80 in EE and BB, in the rows of `theory`."""
    ell, cl = np.arange(2, LMAX + 1), np.zeros((6, LMAX + 1))
    cl[2:4, 2:] = np.outer(amplitudes, (ell / 80) ** -0.4 * 2 * np.pi / (ell * (ell + 1)))
    return cl


def instrument(folder, stokes="QU", **changes):
    rows = {"I": [0], "QU": [1, 2, 3], "IQU": [0, 1, 2, 3]}[stokes]
    keys = {
        "beam": BEAM_ARCMIN,
        "pixel_window": False,
        "noise_variance": variance(folder)[rows],
        "filter": matrix(folder),
    }
    return gc.Instrument(nside=NSIDE, ordering="nested", **keys | changes)


def model(folder, stokes="QU", **changes):
    cl = dict(zip(("TT", "TE", "EE", "BB"), theory(), strict=False))
    bins = gc.Bins(edges=EDGES, shape="template")
    return gc.build_model(
        gc.Footprint(), instrument(folder, stokes, **changes), bins, cl=cl, stokes=stokes
    )


def filtered(folder, ring_sky):
    """I, Q and U on NESTED pixels."""
    return (matrix(folder) @ hp.reorder(ring_sky, r2n=True).ravel()).reshape(3, -1)


def sky(cl, rng):
    """I, Q and U on RING pixels, under the beam."""
    tt, te, ee, bb = cl[:4]
    white = rng.normal(size=(3, hp.Alm.getsize(LMAX), 2)) @ [1, 1j] / np.sqrt(2)
    white[:, : LMAX + 1] = np.sqrt(2) * white[:, : LMAX + 1].real
    shared = te / np.sqrt(np.where(tt > 0, tt, np.inf))
    e = hp.almxfl(white[0], shared) + hp.almxfl(white[1], np.sqrt(ee - shared**2))
    alms = [hp.almxfl(white[0], np.sqrt(tt)), e, hp.almxfl(white[2], np.sqrt(bb))]
    return hp.alm2map(hp.smoothalm(alms, np.radians(BEAM_ARCMIN / 60)), NSIDE, lmax=LMAX)


@cache
def noise_covariance(folder):
    """The rows of the matrix that were solved, and R N between them."""
    ii, qq, qu, uu = map(sparse.diags_array, variance(folder))
    white = sparse.block_array([[ii, None, None], [None, qq, qu], [None, qu, uu]])
    solved = np.flatnonzero(np.diff(matrix(folder).indptr))
    return solved, (matrix(folder) @ white).tocsr()[solved][:, solved].toarray()


@cache
def _noise_root(folder):
    values, vectors = np.linalg.eigh(noise_covariance(folder)[1])
    return vectors * np.sqrt(values.clip(min=0))


def noise(folder, rng):
    """I, Q and U on NESTED pixels."""
    root, found = _noise_root(folder), np.zeros(3 * PIXELS)
    found[noise_covariance(folder)[0]] = root @ rng.normal(size=len(root))
    return found.reshape(3, -1)


def modes_and_noise(folder, pixels):
    """Q and U on some RING pixels: each mode of E and of B under the beam and the filter, (2,
    modes, values), and the noise's covariance.
    """
    nested = hp.ring2nest(NSIDE, pixels)
    rows = np.concatenate([nested + PIXELS, nested + 2 * PIXELS])
    of_rows, order = matrix(folder)[rows], hp.nest2ring(NSIDE, np.arange(PIXELS))
    beam = hp.gauss_beam(np.radians(BEAM_ARCMIN / 60), LMAX, pol=True)[:, 1]
    modes = [
        [
            of_rows @ hp.alm2map(unit[:, None] * alm, NSIDE)[:, order].ravel()
            for alm in dense_modes._single_modes(LMAX)
        ]
        for unit in np.eye(3)[1:]
    ]
    solved, covariance = noise_covariance(folder)
    places = solved.searchsorted(rows)
    return modes * beam[dense_modes.mode_ells(LMAX), None], covariance[np.ix_(places, places)]
