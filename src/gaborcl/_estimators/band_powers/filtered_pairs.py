"""What filters add to the pairs' band powers: windows of their own, leaks, and unshared sky."""

import numpy as np

from gaborcl._moments.filtered.response import FilterResponse
from gaborcl._survey.fields import autos
from gaborcl._survey.survey import Survey
from gaborcl._types import Floats


def relative_amplitudes(survey: Survey, common: Survey, filtering: FilterResponse) -> Floats:
    """Each channel's filter over the common one, as if both were beams: (channels, T E B, ℓ)."""
    in_each, in_common = filtering.kept_at_inputs(survey, common)
    at_inputs, ell = np.sqrt(in_each / in_common), np.arange(survey.lmax + 1)
    return np.array([[np.interp(ell, survey.ells, x) for x in own] for own in at_inputs])


def run_windows(
    survey: Survey, filtering: FilterResponse, a: int, b: int, matrices: Floats
) -> Floats:
    """`PairBands.windows` of the channels a and b, whose band powers are each patch's of the
    `matrices` (patches, names × bins, names × inputs) times their C̃.
    """
    pairing, size = survey.pairing, len(survey.stokes)
    run, windows = pairing.runs[a, b], np.zeros(())
    for patch, matrix in enumerate(matrices):
        kernel = filtering.between(a, b, patch, survey.beams)
        measured = kernel[pairing.first[run] % size, pairing.second[run] % size].swapaxes(1, 2)
        windows = windows + matrix @ measured.reshape(matrix.shape[1], -1)
    return windows.reshape(len(measured), -1, *measured.shape[2:])


def filter_mismatch(
    common: Survey, filtering: FilterResponse, rows: Floats, cl: Floats, corrections: Floats
) -> Floats:
    """What unlike filters add to `PairBands.mismatch` of the source `cl`, given W's `rows` and the
    factors (channels, T E B, bins, inputs) that undo the filters.

    If channel a has the sky x_a and their mean is x̄, it is ⟨(x_a − x̄)(x_b − x̄)⟩ / ⟨x̄²⟩.
    """
    means, shares = filtering.own_means(cl, common.beams[0], leaks=True), []
    centring = np.eye(len(means)) - 1 / len(means)
    for field, spectrum in enumerate(autos(common.stokes)):
        weight, factors = np.abs(rows[spectrum, :, :, spectrum]), corrections[:, field]
        terms = (weight, factors, factors, means[:, :, :, field])
        products = np.einsum("bpi,abi,cbi,acpi->bac", *terms, optimize=True)
        of_mean = products.mean(axis=(1, 2), keepdims=True)
        shares.append(centring @ products @ centring / np.where(of_mean > 0, of_mean, np.inf))
    return np.stack(shares, axis=1)
