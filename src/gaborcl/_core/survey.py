"""A survey: the patches, the pixels under them, and what the instrument does to those."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gaborcl._core import sphere
from gaborcl._core.adaptive import shape_windows
from gaborcl._core.mask import unmasked_fraction
from gaborcl._core.noise import Stripes, ring_average
from gaborcl._core.transform import PointTransform, Transform
from gaborcl._core.windows import Adaptive, InputWindows, Patch, outline, patch_pixels, radius
from gaborcl._errors import InputError
from gaborcl._types import Complexes, Floats, Ints

_MIN_RINGS = 3
_MIN_UNMASKED = 0.01


@dataclass(frozen=True)
class Channel:
    """One map's instrument.

    `beam` is B_ℓ with any pixel window, and `variance` the white noise in µK² on the survey's
    pixels. If the noise is `correlated`, `variance` only stands in for it in choices of weight.
    """

    beam: Floats
    variance: Floats
    stripes: Stripes | None = None
    correlated: bool = False


@dataclass(frozen=True)
class Survey:
    """Everything that fixes the distribution of the pseudo-C_ℓ at the input multipoles `ells`.

    `cl` is the configured spectrum in µK², to the band limit. `pixels` is the sorted union of
    the patches and `mask` their tapered weight. Two `channels` mean a cross-spectrum.
    """

    nside: int
    cl: Floats
    channels: tuple[Channel, ...]
    pixels: Ints
    mask: Floats
    patches: tuple[Patch, ...]
    windows: tuple[InputWindows, ...]
    ells: Ints
    remove_dipole: bool

    @property
    def lmax(self) -> int:
        return len(self.cl) - 1

    @property
    def transfer(self) -> Floats:
        """B_ℓ², or the product of the two beams."""
        return self.channels[0].beam * self.channels[-1].beam

    def view(self, patch: int) -> "PatchView":
        return PatchView(
            self.nside, self.pixels, self.mask, self.patches[patch], self.windows[patch]
        )


class PatchView:
    """One patch on its pixels. `index` finds them among the survey's."""

    def __init__(
        self, nside: int, pixels: Ints, mask: Floats, patch: Patch, windows: InputWindows
    ) -> None:
        self.nside = nside
        self.pixels = patch_pixels(nside, patch)
        self.index = np.searchsorted(pixels, self.pixels)
        self.mask = mask[self.index]
        self.axes = sphere.frame(patch.lon, patch.lat)
        self.windows = windows
        self.theta = sphere.angle_between(self.vectors(), self.axes[2])

    def vectors(self) -> Floats:
        return sphere.pixel_vectors(self.nside, self.pixels)

    @cached_property
    def transform(self) -> Transform:
        return Transform(self.nside, self.pixels)

    @cached_property
    def weights(self) -> Floats:
        """G × mask: (windows, pixels)."""
        return self.windows.profiles(self.theta) * self.mask

    @cached_property
    def dipole_basis(self) -> Floats:
        """The monopole and dipoles, orthonormal under the first weight map: (4, pixels)."""
        x, y, z = self.axes @ self.vectors().T
        return orthonormal(np.array([np.ones_like(z), x, y, 1 - z]), self.weights[0])

    def coverage(self, weights: Floats, level: Floats | float = 1.0) -> Floats:
        """∫G² level/4π of weight maps (..., pixels): ⟨C̃_ℓ⟩ of a white field of that power."""
        return np.asarray((weights**2 * level).sum(axis=-1) * self.transform.area / (4 * np.pi))

    def without_dipole(self, maps: Floats) -> Floats:
        """Maps (..., pixels) less their best-fitting monopole and dipole."""
        basis = self.dipole_basis
        return np.asarray(maps - ((maps * self.weights[0]) @ basis.T) @ basis)

    def analyse(self, values: Floats, ells: Ints, *, own_frame: bool = False) -> Complexes:
        """ã_ℓm of a map on the patch's pixels, each input through its window: (m, inputs).

        C̃_ℓ is the same in any frame, and the map's is quicker than the patch's own.
        """
        transform = self._own_transform if own_frame else self.transform
        alm = np.zeros((transform.mmax(int(ells[-1])) + 1, len(ells)), complex)
        for index, weight in enumerate(self.weights):
            rows = self.windows.window_of == index
            part = transform.analyse(values * weight, int(ells[rows][-1]))
            alm[: len(part), rows] = part[:, ells[rows]]
        return alm

    @cached_property
    def _own_transform(self) -> PointTransform:
        return PointTransform(self.nside, self.theta, sphere.azimuth(self.vectors(), self.axes))

    def ring_noise(self, channel: Channel) -> Floats:
        """σ²Δ averaged on rings about the patch's centre: (rings,)."""
        level = channel.variance[self.index] * sphere.pixel_area(self.nside)
        rings = sphere.cap_rings(self.nside, self.windows.radius)
        return ring_average(rings.theta, self.theta, level, self.mask**2)


def orthonormal(templates: Floats, weight: Floats) -> Floats:
    """Rows that span `templates` and satisfy Σ weight·T_k·T_k′ = δ_kk′."""
    triangle = np.asarray(np.linalg.qr((templates * np.sqrt(weight)).T, mode="r"))
    return np.asarray(np.linalg.solve(triangle.T, templates))


def check_band_limit(nside: int, lmax: int) -> None:
    if lmax > 3 * nside - 1:
        raise InputError(
            f"lmax {lmax} is beyond the resolution of nside {nside}. "
            f"Lower lmax to {3 * nside - 1} or less, or use a finer map."
        )


def footprint(nside: int, patches: Sequence[Patch]) -> Ints:
    """The sorted union of the patches' pixels."""
    for number, patch in enumerate(patches):
        if len(sphere.cap_rings(nside, radius(patch.window)).theta) < _MIN_RINGS:
            raise InputError(
                f"Patch {number} is under {_MIN_RINGS} pixels in radius at nside {nside}. "
                "Widen its window or raise nside."
            )
    if len(patches) == 1:
        return patch_pixels(nside, patches[0])
    covered = np.zeros(12 * nside**2, bool)
    for patch in patches:
        covered[patch_pixels(nside, patch)] = True
    return np.flatnonzero(covered)


def make_survey(
    *,
    nside: int,
    cl: Floats,
    channels: Sequence[Channel],
    pixels: Ints,
    mask: Floats,
    patches: Sequence[Patch],
    ells: Ints,
    remove_dipole: bool,
) -> Survey:
    """Check that each patch sees sky, and give each input its window."""
    signal = cl * channels[0].beam * channels[-1].beam
    windows = []
    shaped: dict[tuple[Adaptive, bytes], InputWindows] = {}
    for number, patch in enumerate(patches):
        if (fraction := unmasked_fraction(nside, pixels, mask, patch)) < _MIN_UNMASKED:
            raise InputError(
                f"Patch {number} (lon {patch.lon:g}, lat {patch.lat:g}) is "
                f"{'wholly' if fraction == 0 else 'almost wholly'} masked or unobserved. "
                "Move it to observed sky, or check that its centre is in the map's frame."
            )
        shapes = InputWindows.single(outline(patch.window), len(ells))
        if isinstance(patch.window, Adaptive):
            view = PatchView(nside, pixels, mask, patch, shapes)
            noise = np.mean([view.ring_noise(channel) for channel in channels], axis=0)
            key = (patch.window, noise.astype(np.float32).tobytes())
            if key not in shaped:
                shaped[key] = shape_windows(nside, patch.window, ells, signal, noise)
            shapes = shaped[key]
        windows.append(shapes)
    return Survey(
        nside,
        cl,
        tuple(channels),
        pixels,
        mask,
        tuple(patches),
        tuple(windows),
        ells,
        remove_dipole,
    )
