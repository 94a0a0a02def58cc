"""The kernel between two filtered channels.

For channel a's X and channel b's Y, and the sky's C_ℓ between Z and W, it is

    K(i, ℓ) = β_ZW(ℓ) K⁰(i, ℓ) + S(i, ℓ) r(i, k).

K⁰ is the exact kernel with no filter, and β about the share of it that the filters keep. The rest r
is measured for each shell k that holds ℓ, and is spread over that shell with the shape S.
"""

from dataclasses import dataclass, replace
from itertools import combinations_with_replacement

import numpy as np

from gaborcl._moments.filtered.transfer import Effects
from gaborcl._moments.kernel import Kernel
from gaborcl._moments.linalg import ratio
from gaborcl._simulation.shells import Shells
from gaborcl._survey.fields import SPECTRA, as_matrix, autos, pairs
from gaborcl._survey.sizes import Sizes
from gaborcl._survey.survey import Survey
from gaborcl._types import Floats, Ints

# No channel counts as keeping less of the sky than this.
_LEAST_KEPT = 1e-6


def ordered(plain: Kernel, patch: int) -> Floats:
    """One patch's K⁰ (X, Y, Z, W, inputs, lmax + 1). It is zero where only the sum of the sky's EB
    and BE is known.
    """
    components, names = pairs(plain.stokes), SPECTRA[plain.stokes]
    kernel = np.zeros((*[len(plain.stokes)] * 4, *plain.values.shape[2:]))
    for (observed, source), values in zip(plain.links, plain.values[patch], strict=True):
        (x, y), (z, w) = components[observed], components[source]
        if names[source] == "EB" and observed != source:
            continue
        kernel[x, y, z, w] = kernel[y, x, w, z] = values
    if plain.swapped is not None:
        e, b = components[-1]
        kernel[e, b, b, e] = kernel[b, e, e, b] = plain.swapped[patch]
        kernel[e, b, e, b] = kernel[b, e, b, e] = kernel[e, b, e, b] - plain.swapped[patch]
    return kernel


def by_source(stokes: str, values: Floats) -> Floats:
    """Values (X, Y, Z, W, ...) summed over the orders of each spectrum of the sky: (X, Y, spectra,
    ...).
    """
    each = [values[:, :, z, w] + (z != w) * values[:, :, w, z] for z, w in pairs(stokes)]
    return np.stack(each, axis=2)


def smoothed_sky(stokes: str, cl: Floats, first_beam: Floats, second_beam: Floats) -> Floats:
    """C_ℓ (Z, W, lmax + 1) of spectra `cl` under two beams (T E B, lmax + 1)."""
    return as_matrix(stokes, cl) * first_beam[:, None] * second_beam


@dataclass(frozen=True)
class FilterResponse:
    """`plain` is K⁰, with no beam. Channels a ≤ b have the kind `kind_of[a, b]`. `kept` is β
    (kinds, patches, Z, W, lmax + 1), `rest` is r (kinds, patches, X, Y, Z, W, inputs, shells), and
    `spread` is S (inputs, lmax + 1).

    `noise` is the mean C̃ of each channel's (patches, channels, spectra, inputs), if all have a
    formula. The mean C̃ of the configured sky and of the noise are uncertain: their covariances are
    the sums of the squares of `sky_doubts` and `noise_doubts` (samples, patches, pairs, inputs).
    """

    plain: Kernel
    shells: Shells
    kind_of: Ints
    kept: Floats
    rest: Floats
    spread: Floats
    noise: Floats | None
    sky_doubts: Floats
    noise_doubts: Floats
    effects: Effects

    def alone(self, patch: int) -> "FilterResponse":
        """The kernel of one patch."""
        kept, rest = self.kept[:, patch, None], self.rest[:, patch, None]
        return replace(self, plain=self.plain.alone(patch), kept=kept, rest=rest)

    def _of_kind(self, kind: int, patch: int) -> Floats:
        kernel = ordered(self.plain, patch) * self.kept[kind, patch, :, :, None]
        return kernel + self.spread * self.shells.repeated(self.rest[kind, patch])

    def between(self, a: int, b: int, patch: int, beams: Floats) -> Floats:
        """∂⟨C̃⟩/∂C_ℓ (X, Y, spectra, inputs, lmax + 1) for channels a ≤ b, with their `beams`
        (channels, T E B, lmax + 1).
        """
        beam_product = (beams[a, :, None] * beams[b])[:, :, None]
        return by_source(self.plain.stokes, self._of_kind(self.kind_of[a, b], patch) * beam_product)

    def own_means(self, cl: Floats, beam: Floats, *, leaks: bool) -> Floats:
        """⟨C̃⟩ of TT, EE and BB between every two channels, if all had one `beam` (T E B, lmax + 1)
        and the sky `cl`: (channels, channels, patches, T E B, inputs). With `leaks`, each has what
        the other spectra add to it.
        """
        sky = smoothed_sky(self.plain.stokes, cl, beam, beam)
        terms = "xxzwil,zwl->xi" if leaks else "xxxxil,xxl->xi"
        kinds, patches = self.kept.shape[:2]
        means = [
            [np.einsum(terms, self._of_kind(kind, patch), sky) for patch in range(patches)]
            for kind in range(kinds)
        ]
        return np.array(means)[np.maximum(self.kind_of, self.kind_of.T)]

    def kept_at_inputs(self, survey: Survey, common: Survey) -> tuple[Floats, Floats]:
        """The share of the power that each channel keeps (channels, T E B, inputs), and that which
        the mean of the measured pairs does (T E B, inputs).
        """
        stokes, beam = survey.stokes, common.beams[0]
        cl = np.zeros_like(survey.cl)
        cl[autos(stokes)] = self.shells.shapes
        filtered = self.own_means(cl, beam, leaks=False).sum(axis=2)
        own_links = [self.plain.links.index((s, s)) for s in autos(stokes)]
        whole = np.einsum(
            "pxil,xl->xi", self.plain.values[:, own_links], cl[autos(stokes)] * beam**2
        )
        kept = np.maximum(ratio(filtered, whole), _LEAST_KEPT)
        return np.einsum("aaxi->axi", kept), np.tensordot(survey.pairing.mixing, kept)

    def kernel(self, survey: Survey, common: Survey) -> Kernel:
        """That of the mean of the measured pairs. Those of a joint survey count with the beam of
        its `common` channel.
        """
        beams = common.beams.repeat(len(survey.channels), axis=0) if survey.joint else survey.beams
        first, second = np.transpose(pairs(survey.stokes))
        spectra, mixing = len(survey.spectra), survey.pairing.mixing
        values = np.zeros((len(survey.patches), spectra, spectra, *self.spread.shape))
        for a, b in combinations_with_replacement(range(len(survey.channels)), 2):
            for patch, total in enumerate(values if mixing[a, b] else []):
                kernel = mixing[a, b] * self.between(a, b, patch, beams)
                total += kernel[first, second] + (a != b) * kernel[second, first]
        signal = np.einsum("posil,sl->poi", values, survey.cl)
        return Kernel(
            survey.stokes, survey.ells, values.reshape(len(values), -1, *self.spread.shape), signal
        )

    def pair_means(self, survey: Survey) -> Floats:
        """⟨C̃⟩ of the configured sky, in µK²: (patches, pairs, inputs)."""
        pairing, size = survey.pairing, len(survey.stokes)
        means = np.empty((len(survey.patches), len(pairing.pairs), len(survey.ells)))
        for (a, b), run in pairing.runs.items():
            for patch, mean in enumerate(means):
                kernel = self.between(a, b, patch, survey.beams)
                measured = kernel[pairing.first[run] % size, pairing.second[run] % size]
                mean[run] = np.einsum("nsil,sl->ni", measured, survey.sky_spectra[a, b])
        return means


def filtered_kernel_bytes(sizes: Sizes) -> float:
    """The kernel of every link and patch, and four copies of one patch's between two channels."""
    entries = sizes.patches * sizes.spectra**2 + 4 * sizes.parameters**4
    return 8 * entries * sizes.inputs * sizes.lmax * bool(sizes.filters)
