"""Dense algebra for any spin, from healpy's or pixell's single modes, so in their conventions.

Only the weights on the pixels are taken from the product. A vector of maps runs over channels,
then Stokes parameters, then the survey's pixels.
"""

from functools import cache
from itertools import product

import healpy as hp
import numpy as np
from pixels import areas, gradient, named, stokes_maps, vectors
from scipy.linalg import block_diag
from scipy.sparse import csr_array


def _single_modes(lmax):
    for ell in range(lmax + 1):
        for m in range(-ell, ell + 1):
            alm = np.zeros(hp.Alm.getsize(lmax), complex)
            alm[hp.Alm.getidx(lmax, ell, abs(m))] = (1j if m < 0 else 1) / np.sqrt(1 + (m != 0))
            yield alm


@cache
def mode_maps(where, lmax, component):
    """I, Q and U of each real mode of T, E or B: ((lmax + 1)², 3, pixels)."""
    one_of = np.array([name == component for name in "TEB"])[:, None]
    return np.array([stokes_maps(where, one_of * alm) for alm in _single_modes(lmax)])


@cache
def gradient_maps(where, lmax):
    """∂θ + i ∂φ/sin θ of each real scalar mode."""
    return np.array([gradient(where, alm) for alm in _single_modes(lmax)])


def mode_ells(lmax):
    return np.repeat(np.arange(lmax + 1), 2 * np.arange(lmax + 1) + 1)


def _stokes(survey):
    return ["IQU".index(name) for name in survey.stokes]


def sky_covariance(survey, cl=None):
    """For spectra (spectra, lmax + 1), by default the survey's."""
    ell, seen = mode_ells(survey.lmax), {}
    for name in survey.components:
        maps = mode_maps(named(survey.geometry), survey.lmax, name)[:, _stokes(survey)][
            ..., survey.pixels
        ]
        beams = [channel.beam[int(name != "T"), ell, None] for channel in survey.channels]
        seen[name] = np.hstack([maps.reshape(len(ell), -1) * beam for beam in beams])
    total = 0
    for (a, b), spectrum in zip(survey.spectra, survey.cl if cl is None else cl, strict=True):
        if spectrum.any():
            term = seen[a].T * spectrum[ell] @ seen[b]
            total = total + (term if a == b else term + term.T)
    return total


def foreground_covariance(survey):
    """From the foregrounds' spectra between every two channels."""
    ell, count = mode_ells(survey.lmax), len(survey.channels)
    maps = {
        x: mode_maps(named(survey.geometry), survey.lmax, x)[:, _stokes(survey)][
            ..., survey.pixels
        ].reshape(len(ell), -1)
        for x in survey.components
    }
    blocks = [[0 for _ in range(count)] for _ in range(count)]
    for a, b in product(range(count), repeat=2):
        for name, spectrum in zip(survey.spectra, survey.foreground_spectra[a, b], strict=True):
            for x, y in {tuple(name), tuple(name[::-1])}:
                beams = (
                    survey.channels[a].beam[int(x != "T")] * survey.channels[b].beam[int(y != "T")]
                )
                blocks[a][b] = blocks[a][b] + maps[x].T * (spectrum * beams)[ell] @ maps[y]
    return np.block(blocks)


def _channel_noise(survey, channel):
    """White noise and, if it has a spectrum, σ times a field with the power above the white."""
    ratio = getattr(channel.noise, "ratio", np.ones((2, survey.lmax + 1)))
    floor, ell, blocks = np.minimum(ratio[:, 2:].min(axis=1), 1), mode_ells(survey.lmax), []
    excess = (ratio - floor[:, None])[:, ell] * (ell >= 2)

    def added(name, rows, variance):
        if not excess.any():
            return 0
        maps = mode_maps(named(survey.geometry), survey.lmax, name)[:, rows][..., survey.pixels]
        maps = (maps * np.sqrt(variance * areas(named(survey.geometry), survey.pixels))).reshape(
            len(ell), -1
        )
        return maps.T * excess[int(name != "T")] @ maps

    if "I" in survey.stokes:
        blocks.append(
            floor[0] * np.diag(channel.variance[0]) + added("T", [0], channel.variance[0])
        )
    if "Q" in survey.stokes:
        qq, qu, uu = map(np.diag, channel.variance[-3:])
        mean = (channel.variance[-3] + channel.variance[-1]) / 2
        white = floor[1] * np.block([[qq, qu], [qu, uu]])
        blocks.append(white + added("E", [1, 2], mean) + added("B", [1, 2], mean))
    return block_diag(*blocks)


def noise_covariance(survey):
    return block_diag(*(_channel_noise(survey, channel) for channel in survey.channels))


def _counter_terms(view, weight, ell):
    """What makes a B mode pure, on Q + iU: i (2 ðW ðY + ð²W Y) / N_ℓ, with ðY = −∇Y."""
    survey, jet, modes = view.survey, view.jet(weight), mode_ells(view.survey.lmax) == ell
    scalar = mode_maps(named(survey.geometry), survey.lmax, "T")[modes, 0][:, view.pixels]
    gradient = gradient_maps(named(survey.geometry), survey.lmax)[modes][:, view.pixels]
    norm = np.sqrt((ell + 2) * (ell + 1) * ell * (ell - 1))
    return -1j * (jet.second * scalar - 2 * jet.first * gradient) / norm


def _projector(view):
    """Removes the patch's templates, each field on its own."""
    survey, blocks = view.survey, []
    for field in survey.fields:
        templates = [t[field.rows][:, view.index].ravel() for t in survey.templates]
        if survey.remove_dipole and not field.spin:
            templates += [
                np.ones(len(view.pixels)),
                *vectors(named(survey.geometry), view.pixels),
            ]
        weight = np.tile(
            view.weights(field.components[0])[0] * areas(named(survey.geometry), view.pixels),
            field.parts,
        )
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
                    maps = mode_maps(named(survey.geometry), survey.lmax, name)[
                        ell == survey.ells[i]
                    ]
                    maps = maps[..., view.pixels] * weights[window]
                    if name == "B" and survey.purify:
                        extra = _counter_terms(view, windows.weights[window], survey.ells[i])
                        maps[:, 1:] += np.stack([extra.real, extra.imag], axis=1)
                    own = maps[:, _stokes(survey)] * areas(named(survey.geometry), view.pixels)
                    own = (own.reshape(len(own), -1) @ projector).reshape(own.shape)
                    for channel in range(shape[0]):
                        rows = np.zeros((len(own), *shape))
                        rows[:, channel][..., view.index] = own
                        blocks.append(rows.reshape(len(own), -1))
                        self._rows[patch, channel, name, i] = count + np.arange(len(own))
                        count += len(own)
        self.analysis = np.vstack(blocks)

    def _channel_pairs(self):
        """Both orders of every two channels, and each with itself if the survey has autos."""
        every = product(range(len(self.survey.channels)), repeat=2)
        return [(a, b) for a, b in every if a != b or self.survey.auto_spectra]

    def _form(self, terms):
        """G such that Σ weight·C̃ is aᵀG a, for terms (weight, patch, channels, spectrum, input)."""
        form = np.zeros((len(self.analysis),) * 2)
        for weight, patch, (a, b), (x, y), i in terms:
            rows, columns = self._rows[patch, a, x, i], self._rows[patch, b, y, i]
            form[rows, columns] += weight / (2 * len(rows))
            form[columns, rows] += weight / (2 * len(rows))
        return csr_array(form)

    def form(self, weights):
        """For weights (patches, spectra × inputs) on the mean over the pairs of channels."""
        survey, channels = self.survey, self._channel_pairs()
        places = list(product(survey.spectra, range(len(survey.ells))))
        return self._form(
            (weight / len(channels), patch, pair, name, i)
            for patch, row in enumerate(weights)
            for (name, i), weight in zip(places, row, strict=True)
            for pair in channels
        )

    def pair_form(self, weights):
        """For weights (patches, measured pairs, inputs)."""
        return self._form(
            (weights[patch, p, i], patch, pair[:2], pair[2], i)
            for patch in range(len(weights))
            for p, pair in enumerate(self.survey.pairing.pairs)
            for i in np.flatnonzero(weights[patch, p])
        )

    def _power(self, modes, patch, channels, name):
        rows = [
            [self._rows[patch, channel, x, i] for i in range(len(self.survey.ells))]
            for channel, x in zip(channels, name, strict=True)
        ]
        return [modes[first, second].mean() for first, second in zip(*rows, strict=True)]

    def mean(self, covariance):
        """⟨C̃⟩ (patches, spectra × inputs) of maps with this covariance."""
        survey, modes = self.survey, self.analysis @ covariance @ self.analysis.T
        found = [
            np.mean([self._power(modes, patch, pair, name) for pair in self._channel_pairs()], 0)
            for patch, name in product(range(len(survey.patches)), survey.spectra)
        ]
        return np.reshape(found, (len(survey.patches), -1))

    def pair_means(self, covariance):
        """The same for each measured pair: (patches, pairs, inputs)."""
        survey, modes = self.survey, self.analysis @ covariance @ self.analysis.T
        return np.array(
            [
                [self._power(modes, patch, pair[:2], pair[2]) for pair in survey.pairing.pairs]
                for patch in range(len(survey.patches))
            ]
        )

    def covariance(self, weights, pixel_covariance):
        """Of sums of C̃ with weights (sums, patches, spectra × inputs), or (sums, patches, pairs,
        inputs).
        """
        modes = self.analysis @ pixel_covariance @ self.analysis.T
        form = self.form if weights.ndim == 3 else self.pair_form
        left = np.array([form(row) @ modes for row in weights])
        return 2 * left.reshape(len(left), -1) @ left.mT.reshape(len(left), -1).T
