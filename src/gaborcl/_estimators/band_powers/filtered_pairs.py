"""What filters add to the pairs' band powers: windows of their own, leaks, and unshared sky."""

import numpy as np

from gaborcl._moments.filtered.response import FilterResponse
from gaborcl._survey.fields import autos
from gaborcl._survey.survey import Survey
from gaborcl._types import Floats

# In µK². Channels with no noise count alike.
_LEAST_NOISE = 1e-30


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
    common: Survey,
    filtering: FilterResponse,
    rows: Floats,
    cl: Floats,
    corrections: Floats,
    noise: Floats,
) -> Floats:
    """What unlike filters add to `PairBands.mismatch` of the source `cl`, given W's `rows`, the
    factors (channels, T E B, bins, inputs) that undo the filters, and the `noise` (channels, T E B,
    bins).

    If channel a has the sky x_a and their mean is x̄, it is ⟨(x_a − x̄)(x_b − x̄)⟩ / ⟨x̄²⟩. The fit's
    weights lean towards that mean, so the noisy channels have little part in it.
    """
    means, shares = filtering.own_means(cl, common.beams[0], leaks=True), []
    depth = 1 / np.maximum(noise, _LEAST_NOISE)
    in_mean = depth / depth.sum(axis=0)
    for field, spectrum in enumerate(autos(common.stokes)):
        weight, factors = np.abs(rows[spectrum, :, :, spectrum]), corrections[:, field]
        terms = (weight, factors, factors, means[:, :, :, field])
        products = np.einsum("bpi,abi,cbi,acpi->bac", *terms, optimize=True)
        to_mean = in_mean[:, field].T[:, None]
        of_mean = to_mean @ products @ to_mean.mT
        centring = np.eye(len(means)) - to_mean
        shares.append(centring @ products @ centring.mT / np.where(of_mean > 0, of_mean, np.inf))
    return np.stack(shares, axis=1)
