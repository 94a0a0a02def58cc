"""The tensors χ and χ′, which give the covariance for any band powers (appendices E and F).

With S_b(m) = Σ_{ℓ∈b} (∂C_ℓ/∂D_b) B_ℓ² h h and N(m) = ⟨ã ã*⟩ of the noise, element by element,

    χ(b,b′) = 2 Σ_m S_b S_b′ / (2ℓ_i+1)(2ℓ_j+1),    χ′(b) = 4 Σ_m S_b N / (2ℓ_i+1)(2ℓ_j+1).

For a cross-spectrum of maps 1 and 2, 2 S S′ becomes S¹¹S′²² + S¹²S′¹², symmetrised, and
4 S N becomes S¹¹N² + S²²N¹.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gaborcl._core.linalg import packing
from gaborcl._core.rings import Mode, RingPatch
from gaborcl._progress import progress
from gaborcl._types import Floats

# For one m, N of each channel as a packed tail.
NoiseModes = Callable[[Mode], Sequence[Floats]]

_BUFFER_ELEMENTS = 2**22
_ELEMENTS_PER_PRODUCT = 128


@dataclass(frozen=True)
class Tensors:
    """Packed over inputs (i, j), with b running over the rows of `Bands.spectra`.

    `chi` is (packed b ≤ b′, packed), and empty if it was not asked for. `chi_prime` is
    (noises, b, packed). `signal` is the mean C̃ of the configured spectrum for the pairs of
    channels (first, first), (last, last) and (first, last): (3, inputs). `noise` is that of each
    noise: (noises, channels, inputs).
    """

    chi: Floats
    chi_prime: Floats
    signal: Floats
    noise: Floats


def white_modes(levels: Sequence[Floats]) -> NoiseModes:
    """White noise with σ²Δ on the rings, for each channel."""
    return lambda mode: [packing(len(mode.analysis)).pack(mode.noise(level)) for level in levels]


def _signal_modes(
    patch: RingPatch, spectra: Floats, transfers: Floats
) -> Iterator[tuple[Mode, Floats]]:
    """Each mode with S: (transfers, b, packed tail)."""
    support = [np.flatnonzero(row)[[0, -1]] if row.any() else (0, -1) for row in spectra]
    for mode in progress(patch.modes(), int(patch.reach[-1]) + 1, "covariance, m"):
        h = mode.h()
        tail = packing(len(h))
        signal = np.zeros((len(transfers), len(spectra), tail.length))
        for b, (low, high) in enumerate(support):
            if high >= mode.m:
                ells = slice(max(low, mode.m), high + 1)
                part = h[:, ells.start - mode.m : ells.stop - mode.m]
                for t, transfer in enumerate(transfers):
                    signal[t, b] = tail.pack((part * (spectra[b, ells] * transfer[ells])) @ part.T)
        yield mode, signal


def _add_products(chi: Floats, buffer: Floats) -> None:
    """Add Σ_m S_b S_b′ over a buffer (transfers, m, b, packed tail) to the tail of χ."""
    pairs = packing(buffer.shape[2])
    tail = chi[:, -buffer.shape[3] :]
    for start in range(0, buffer.shape[3], _ELEMENTS_PER_PRODUCT):
        part = slice(start, start + _ELEMENTS_PER_PRODUCT)
        signal = np.ascontiguousarray(buffer[..., part].transpose(0, 3, 2, 1))
        product = 2 * signal[-1] @ signal[-1].transpose(0, 2, 1)
        if len(signal) > 1:
            mixed = signal[0] @ signal[1].transpose(0, 2, 1)
            product = (product + mixed + mixed.transpose(0, 2, 1)) / 2
        tail[:, part] += pairs.pack(product).T


def build_tensors(
    patch: RingPatch,
    spectra: Floats,
    beams: Sequence[Floats],
    noises: Sequence[NoiseModes],
    *,
    with_chi: bool = True,
) -> Tensors:
    """χ of a patch, and χ′ for each of several noises, in one pass over m."""
    inputs, rows = len(patch.ells), len(spectra)
    packed = packing(inputs)
    cross = len(beams) == 2
    transfers = np.array([beam**2 for beam in beams] + ([beams[0] * beams[1]] if cross else []))
    chi = np.zeros((packing(rows).length if with_chi else 0, packed.length))
    chi_prime = np.zeros((len(noises), rows, packed.length))
    signal_mean = np.zeros((len(transfers), inputs))
    noise_mean = np.zeros((len(noises), len(beams), inputs))
    depth = max(16, _BUFFER_ELEMENTS // (len(transfers) * rows * packed.length))
    buffer, filled = np.zeros((0, 0, 0, 0)), 0
    for mode, signal in _signal_modes(patch, spectra, transfers):
        tail = slice(-signal.shape[2], None)
        diagonal = packing(inputs - mode.first).diagonal
        signal_mean[:, mode.first :] += mode.multiplicity * signal[:, -1, diagonal]
        for k, source in enumerate(noises):
            for channel, noise in enumerate(source(mode)):
                noise = mode.multiplicity * noise
                noise_mean[k, channel, mode.first :] += noise[diagonal]
                chi_prime[k, :, tail] += (
                    signal[1 - channel] * noise if cross else signal[0] * (4 * noise)
                )
        if with_chi:
            if filled == 0:
                buffer = np.zeros((len(transfers), depth, rows, signal.shape[2]))
            buffer[:, filled, :, tail] = signal * np.sqrt(mode.multiplicity)
            filled = (filled + 1) % depth
            if filled == 0:
                _add_products(chi, buffer)
    if filled:
        _add_products(chi, buffer[:, :filled])
    modes = 2 * patch.ells + 1.0
    chi /= packed.outer(modes)
    chi_prime /= packed.outer(modes)
    by_pair = signal_mean if cross else signal_mean[[0, 0, 0]]
    return Tensors(chi, chi_prime, by_pair / modes, noise_mean / modes)
