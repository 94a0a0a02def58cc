"""Dense algebra for any spin, from healpy's maps of single modes, so with healpy's conventions.

Only the weights on the pixels are taken from the product. A vector of maps runs over channels,
then Stokes parameters, then the survey's pixels.
"""

from functools import cache
from itertools import product

import healpy as hp
import numpy as np
from scipy.linalg import block_diag
from scipy.sparse import csr_array


def _single_modes(lmax):
    for ell in range(lmax + 1):
        for m in range(-ell, ell + 1):
            alm = np.zeros(hp.Alm.getsize(lmax), complex)
            alm[hp.Alm.getidx(lmax, ell, abs(m))] = (1j if m < 0 else 1) / np.sqrt(1 + (m != 0))
            yield alm


@cache
def mode_maps(nside, lmax, component):
    """I, Q and U of each real mode of T, E or B: ((lmax + 1)², 3, pixels)."""
    one_of = np.array([name == component for name in "TEB"])[:, None]
    return np.array([hp.alm2map(one_of * alm, nside, pol=True) for alm in _single_modes(lmax)])


@cache
def gradient_maps(nside, lmax):
    """∂θ + i ∂φ/sin θ of each real scalar mode."""
    derivatives = np.array([hp.alm2map_der1(alm, nside) for alm in _single_modes(lmax)])
    return derivatives[:, 1] + 1j * derivatives[:, 2]


def mode_ells(lmax):
    return np.repeat(np.arange(lmax + 1), 2 * np.arange(lmax + 1) + 1)


def _stokes(survey):
    return ["IQU".index(name) for name in survey.stokes]


def sky_covariance(survey, cl=None):
    """For spectra (spectra, lmax + 1), by default the survey's."""
    ell, seen = mode_ells(survey.lmax), {}
    for name in survey.components:
        maps = mode_maps(survey.nside, survey.lmax, name)[:, _stokes(survey)][..., survey.pixels]
        beams = [channel.beam[int(name != "T"), ell, None] for channel in survey.channels]
        seen[name] = np.hstack([maps.reshape(len(ell), -1) * beam for beam in beams])
    total = 0
    for (a, b), spectrum in zip(survey.spectra, survey.cl if cl is None else cl, strict=True):
        if spectrum.any():
            term = seen[a].T * spectrum[ell] @ seen[b]
            total = total + (term if a == b else term + term.T)
    return total


def noise_covariance(survey):
    blocks = []
    for channel in survey.channels:
        if "I" in survey.stokes:
            blocks.append(np.diag(channel.variance[0]))
        if "Q" in survey.stokes:
            qq, qu, uu = map(np.diag, channel.variance[-3:])
            blocks.append(np.block([[qq, qu], [qu, uu]]))
    return block_diag(*blocks)


def _counter_terms(view, weight, ell):
    """What makes a B mode pure, on Q + iU: i (2 ðW ðY + ð²W Y) / N_ℓ, with ðY = −∇Y."""
    survey, jet, modes = view.survey, view.jet(weight), mode_ells(view.survey.lmax) == ell
    scalar = mode_maps(survey.nside, survey.lmax, "T")[modes, 0][:, view.pixels]
    gradient = gradient_maps(survey.nside, survey.lmax)[modes][:, view.pixels]
    norm = np.sqrt((ell + 2) * (ell + 1) * ell * (ell - 1))
    return -1j * (jet.second * scalar - 2 * jet.first * gradient) / norm


def _projector(view):
    """Removes the patch's templates, each field on its own."""
    survey, blocks = view.survey, []
    for field in survey.fields:
        templates = [t[field.rows][:, view.index].ravel() for t in survey.templates]
        if survey.remove_dipole and not field.spin:
            templates += [np.ones(len(view.pixels)), *hp.pix2vec(survey.nside, view.pixels)]
        weight = np.tile(view.weights(field.components[0])[0], field.parts)
        basis = np.reshape(templates, (-1, len(weight))).T
        fit = np.linalg.pinv(basis.T * weight @ basis) @ (basis.T * weight)
        blocks.append(np.eye(len(weight)) - basis @ fit)
    return block_diag(*blocks)


class Truth:
    """The pseudo-coefficients as one matrix `analysis`, whose rows are real modes."""

    def __init__(self, survey):
        self.survey, ell = survey, mode_ells(survey.lmax)
        self._rows, blocks, count = {}, [], 0
        shape = (len(survey.channels), len(survey.stokes), len(survey.pixels))
        for patch in range(len(survey.patches)):
            view = survey.view(patch)
            projector = _projector(view)
            for name in survey.components:
                weights, windows = view.weights(name), view.windows(name)
                for i, window in enumerate(windows.window_of):
                    maps = mode_maps(survey.nside, survey.lmax, name)[ell == survey.ells[i]]
                    maps = maps[..., view.pixels] * weights[window]
                    if name == "B" and survey.purify:
                        extra = _counter_terms(view, windows.weights[window], survey.ells[i])
                        maps[:, 1:] += np.stack([extra.real, extra.imag], axis=1)
                    own = maps[:, _stokes(survey)]
                    own = (own.reshape(len(own), -1) @ projector).reshape(own.shape)
                    for channel in range(shape[0]):
                        rows = np.zeros((len(own), *shape))
                        rows[:, channel][..., view.index] = own * hp.nside2pixarea(survey.nside)
                        blocks.append(rows.reshape(len(own), -1))
                        self._rows[patch, channel, name, i] = count + np.arange(len(own))
                        count += len(own)
        self.analysis = np.vstack(blocks)

    def form(self, weights):
        """G such that Σ weights·C̃ is aᵀG a, for weights (patches, spectra × inputs)."""
        survey, form = self.survey, np.zeros((len(self.analysis),) * 2)
        last, places = len(survey.channels) - 1, product(survey.spectra, range(len(survey.ells)))
        for ((a, b), i), column in zip(places, weights.T, strict=True):
            for (patch, weight), (x, y) in product(enumerate(column), ((a, b), (b, a))):
                rows, columns = self._rows[patch, 0, x, i], self._rows[patch, last, y, i]
                form[rows, columns] += weight / (4 * len(rows))
                form[columns, rows] += weight / (4 * len(rows))
        return form

    def mean(self, covariance):
        """⟨C̃⟩ (patches, spectra × inputs) of maps with this covariance."""
        survey, modes = self.survey, self.analysis @ covariance @ self.analysis.T
        last = len(survey.channels) - 1
        found = [
            sum(
                modes[self._rows[p, 0, x, i], self._rows[p, last, y, i]].mean()
                for x, y in (name, name[::-1])
            )
            / 2
            for p, name, i in product(
                range(len(survey.patches)), survey.spectra, range(len(survey.ells))
            )
        ]
        return np.reshape(found, (len(survey.patches), -1))

    def covariance(self, weights, pixel_covariance):
        """Of sums of C̃ with weights (sums, patches, spectra × inputs)."""
        modes = self.analysis @ pixel_covariance @ self.analysis.T
        left = np.array([csr_array(self.form(row)) @ modes for row in weights])
        return 2 * left.reshape(len(left), -1) @ left.mT.reshape(len(left), -1).T
