"""From the simulated shells to the `FilterResponse`.

A shell's skies have chance power, which the same skies with no filter share. So only what the
filter changes is taken from them: r is the mean of C̃ − β C̃⁰.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gaborcl._moments.filtered.response import FilterResponse, by_source, ordered, smoothed_sky
from gaborcl._moments.filtered.shell_powers import ShellPowers
from gaborcl._moments.filtered.transfer import Effects
from gaborcl._moments.kernel import Kernel, make_kernel
from gaborcl._moments.linalg import ratio
from gaborcl._moments.noise import noise_means
from gaborcl._simulation.shells import Shells
from gaborcl._survey.fields import autos, geometric_means, pairs
from gaborcl._survey.survey import Survey
from gaborcl._survey.windows import kernel_width
from gaborcl._types import Floats, Ints

# The half width of S, in widths of the kernel.
_SPREAD = 3.0
# Shells are independent, unless they share a comb. So each group gives this many samples, from
# shells that far apart.
_SAMPLES_OF_GROUP = 8
# A filter adds no power, but a Wiener filter may keep more than the windows of K⁰ do.
_MOST_KEPT = 10.0


def plain_kernel(survey: Survey) -> Kernel:
    """K⁰, with no beam."""
    bare = replace(survey.channels[0], beam=np.ones_like(survey.channels[0].beam))
    return make_kernel(replace(survey, channels=(bare,), auto_spectra=True))


def _spread(survey: Survey) -> Floats:
    """S: a filter cuts the sky along sharp edges, which couple multipoles as 1/Δℓ²."""
    ell = np.arange(survey.lmax + 1)
    width = _SPREAD * max(kernel_width(patch.window) for patch in survey.patches)
    return (2 * ell + 1) / (1 + ((ell - survey.ells[:, None]) / width) ** 2)


def _kept(
    shells: Shells, sky: Floats, exact: Floats, filtered: Floats, unfiltered: Floats
) -> Floats:
    """β (Z, W, lmax + 1), given the shells' C_ℓ `sky` and three means of C̃ (X, Y, Z, W, inputs,
    shells). It is their ratio at the inputs that a shell reaches, and is linear between shells.
    """
    weight, filtered, unfiltered = (
        np.einsum("zwzwik->zwik", x) for x in (exact, filtered, unfiltered)
    )
    in_shell = ratio((weight * filtered).sum(axis=2), (weight * unfiltered).sum(axis=2))
    in_shell = in_shell.clip(0, _MOST_KEPT)
    ell = np.arange(sky.shape[-1])
    power = shells.summed(sky * ell)
    centres = np.where(power > 0, ratio(shells.summed(sky * ell**2), power), shells.edges[:-1])
    kept = np.empty_like(sky)
    for z, w in np.ndindex(sky.shape[:2]):
        kept[z, w] = np.interp(ell, centres[z, w], in_shell[z, w])
    return kept


def _over(values: Floats, divisor: Floats) -> Floats:
    """values/divisor, and 0 where that is 0."""
    return values / np.where(divisor != 0, divisor, np.inf)


class _Measured:
    """The skies of some `shells`, for one kind and one patch with the `ordered` kernel `plain`.
    The `means` (groups, 2, ...) are those with the filter and without.
    """

    def __init__(self, shells: Shells, beams: Ints, plain: Floats, means: Floats) -> None:
        first, second = shells.amplitudes[shells.beam_of[beams]]
        self._shells, self._plain, self.sky = shells, plain, first[:, None] * second
        self._filtered, self._unfiltered = means[:, 0], means[:, 1]
        self._exact = shells.summed(plain * self.sky[:, :, None])

    def kept(self) -> Floats:
        """β."""
        means = (self._filtered.mean(axis=0), self._unfiltered.mean(axis=0))
        return _kept(self._shells, self.sky, self._exact, *means)

    def rests(self, kept: Floats, ells: Ints) -> Floats:
        """What β K⁰ leaves of each group's mean C̃."""
        exact = self._exact
        share = _over(self._shells.summed(self._plain * (kept * self.sky)[:, :, None]), exact)
        # The mean of β under a kernel that changes sign could be anything. And at an input that
        # the filter has emptied, the unfiltered skies would only add their own scatter.
        usable = share.clip(0, kept[:, :, None, None, ells, None])
        return self._filtered - usable * self._unfiltered + (usable - share) * exact


def _pinned(rests: Floats, factors: Floats, total: Floats) -> Floats:
    """r (groups, ..., shells), moved so that its sum with the `factors` of a comb's skies is the
    `total` that those gave. The shells share the difference in proportion to their variances.
    """
    terms = rests * factors
    variances = terms.var(axis=0)
    shares = _over(variances, variances.sum(axis=-1, keepdims=True))
    return rests + _over((total - terms.sum(axis=-1, keepdims=True)) * shares, factors)


def _doubts(values: Floats) -> Floats:
    """Samples whose squares add up to the variance of the mean of groups (groups, ...)."""
    groups = len(values)
    return (values - values.mean(axis=0)) / np.sqrt(groups * (groups - 1))


def _sky_doubts(
    survey: Survey, shells: Shells, spread: Floats, rests: Floats, kind_of: Floats
) -> Floats:
    """From each group's r (groups, kinds, patches, ...)."""
    pairing, size = survey.pairing, len(survey.stokes)
    far_apart = np.arange(shells.count) % _SAMPLES_OF_GROUP
    class_of = far_apart if shells.comb_of is None else shells.comb_of
    classes = np.eye(class_of.max() + 1)[class_of]
    found = []
    for (a, b), run in pairing.runs.items():
        sky = smoothed_sky(survey.stokes, survey.sky_spectra[a, b], *survey.beams[[a, b]])
        factors = shells.summed(spread * sky[:, :, None])
        measured = rests[:, kind_of[a, b]][
            :, :, pairing.first[run] % size, pairing.second[run] % size
        ]
        by_class = np.einsum("gpnzwik,zwik->gpnik", measured, factors) @ classes
        found.append(np.moveaxis(_doubts(by_class), -1, 1))
    doubts = np.concatenate(found, axis=3)
    return doubts.reshape(-1, *doubts.shape[2:]).astype(np.float32)


def _noise(survey: Survey, streams: Sequence[ShellPowers]) -> tuple[Floats | None, Floats]:
    """`FilterResponse.noise` and its `noise_doubts`."""
    filtered = np.concatenate([stream.noise for stream in streams])
    unfiltered = np.concatenate([stream.unfiltered_noise for stream in streams])
    if not all(channel.noise.has_formula for channel in survey.channels):
        return None, np.zeros((0, len(survey.patches), len(survey.pairing.pairs), len(survey.ells)))
    of_autos = ratio(filtered.sum(axis=0), unfiltered.sum(axis=0))[:, :, autos(survey.stokes)]
    kept = geometric_means(survey.stokes, of_autos, axis=2)
    rests = filtered - kept * unfiltered
    # Splits subtract the noise that they show, so the model's mean does not enter.
    is_subtracted = np.array([not channel.splits for channel in survey.channels])[:, None, None]
    subtracted = _doubts(rests) * is_subtracted
    doubts = [[survey.pairing.noise_bias(x) for x in sample] for sample in subtracted]
    mean = kept * noise_means(survey) + rests.mean(axis=0)
    return mean, np.array(doubts)[: len(doubts) * bool(subtracted.any())]


def _effects(
    survey: Survey, plain: Kernel, shells: Shells, spread: Floats, kept: Floats, rests: Floats
) -> Effects:
    """From each channel's own β (channels, patches, ...) and r (groups, channels, patches, ...)."""
    stokes, (first, second) = survey.stokes, np.transpose(pairs(survey.stokes))
    shapes = geometric_means(stokes, shells.shapes)
    spectra, inputs = len(shapes), len(survey.ells)
    means = np.zeros((len(rests), len(survey.channels), 2, spectra, spectra, inputs))
    unfiltered = np.zeros((len(survey.channels), spectra, inputs))
    for patch in range(len(survey.patches)):
        kernel = ordered(plain, patch)
        for channel, beam in enumerate(survey.beams):
            for number, cl in enumerate([shapes, survey.cl]):
                sky = smoothed_sky(stokes, cl, beam, beam)
                exact = np.einsum("xyzwil,zwl->xyzwi", kernel, sky * kept[channel, patch])
                factors = shells.summed(spread * sky[:, :, None])
                for mean, rest in zip(means, rests[:, channel, patch], strict=True):
                    total = exact + (rest * factors).sum(axis=-1)
                    mean[channel, number] += by_source(stokes, total)[first, second]
            sky = smoothed_sky(stokes, shapes, beam, beam)
            whole = by_source(stokes, np.einsum("xyzwil,zwl->xyzwi", kernel, sky))
            unfiltered[channel] += whole[first, second, np.arange(spectra)]
    left = np.einsum("gassi->gasi", means[:, :, 0])
    leaked = means[:, :, 1] * (1 - np.eye(spectra))[..., None]
    return Effects(
        survey.ells, shapes, _over(left, unfiltered), _over(leaked, unfiltered[:, :, None])
    )


def measured_response(
    survey: Survey, streams: Sequence[ShellPowers], shells: Shells, plain: Kernel
) -> FilterResponse:
    spread, kind_of = _spread(survey), streams[0].kind_of
    combs = shells.combs(survey)
    groups = sum(len(stream.means) for stream in streams)
    rests = np.empty((groups, *streams[0].means.shape[2:]))
    kept = np.empty((*rests.shape[1:5], survey.lmax + 1))
    for patch in range(len(survey.patches)):
        kernel = ordered(plain, patch)
        for kind in range(len(kept)):
            channels = np.argwhere(kind_of == kind)[0]
            means = np.concatenate([x.means[:, :, kind, patch] for x in streams], dtype=float)
            measured = _Measured(shells, channels, kernel, means)
            kept[kind, patch] = beta = measured.kept()
            factors = shells.summed(spread * measured.sky[:, :, None])
            rest = _over(measured.rests(beta, survey.ells), factors)
            for number, comb in enumerate(combs):
                means = np.concatenate([x.combs[number][:, :, kind, patch] for x in streams])
                measured = _Measured(comb, channels, kernel, means)
                factors = shells.summed(spread * measured.sky[:, :, None])
                rest = _pinned(rest, factors, measured.rests(beta, survey.ells))
            rests[:, kind, patch] = rest
    noise, noise_doubts = _noise(survey, streams)
    own = kind_of.diagonal()
    return FilterResponse(
        plain=plain,
        shells=shells,
        kind_of=kind_of,
        kept=kept,
        rest=rests.mean(axis=0),
        spread=spread,
        noise=noise,
        sky_doubts=_sky_doubts(survey, shells, spread, rests, kind_of),
        noise_doubts=noise_doubts,
        effects=_effects(survey, plain, shells, spread, kept[own], rests[:, own]),
    )
