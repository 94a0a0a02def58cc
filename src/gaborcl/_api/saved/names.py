"""The names in a saved model, and the classes and attributes that they stand for.

The names are the format: a class or attribute may be renamed, but its name here may not. To add,
drop or redefine a field of a released format, raise VERSION and give `files.py` a migration.
"""

from typing import Any

from gaborcl._api.instrument import ArrayLayout
from gaborcl._api.model import Parts
from gaborcl._api.saved.record import Record
from gaborcl._estimators.average.fit import Covariance
from gaborcl._estimators.band_powers.pair_bands import PairBands, PairCovariance
from gaborcl._estimators.band_powers.pair_weights import PairWeights
from gaborcl._estimators.band_powers.weights import Weights
from gaborcl._estimators.covariance.pairs import CrossCovariance
from gaborcl._estimators.joint.source_spectra import SourceSpectra
from gaborcl._estimators.likelihood.model import LikelihoodModel, PatchBlock
from gaborcl._estimators.model import PseudoModel
from gaborcl._estimators.qml.dense import DenseFilter
from gaborcl._estimators.qml.estimator import QmlModel
from gaborcl._estimators.qml.modes import Modes
from gaborcl._estimators.qml.per_m import RingFilter, RingModes
from gaborcl._estimators.qml.residuals import Residuals
from gaborcl._estimators.results.goodness import Goodness
from gaborcl._moments.kernel import Kernel
from gaborcl._moments.noise import NoiseMoments
from gaborcl._moments.signal import PatchMoments, SignalCovariance
from gaborcl._resolution.aliasing import Unresolved
from gaborcl._sphere.healpix import Healpix
from gaborcl._sphere.jet import Jet
from gaborcl._survey.bands import Bands, Bins
from gaborcl._survey.foregrounds import Foreground, Foregrounds
from gaborcl._survey.pairing import Pairing
from gaborcl._survey.seds import Passband
from gaborcl._survey.sources.coloured import ColouredNoise
from gaborcl._survey.sources.white import WhiteNoise
from gaborcl._survey.survey import Channel, Survey
from gaborcl._survey.weights import InputWindows, Weight
from gaborcl._survey.windows import Adaptive, Gaussian, Patch, Tabulated, TopHat

VERSION = 3


class Kind:
    """A class as it is stored. `same` lists the fields that have their attribute's name, and each
    other is given as field="attribute".
    """

    def __init__(self, cls: type, same: str, /, **renamed: str) -> None:
        self.cls = cls
        self.attribute_of = {field: field for field in same.split()} | renamed


KINDS = {
    "model": Kind(
        Parts,
        "survey bins check covariance likelihood qml cross_weights cross_covariance source_spectra",
        pixel_layouts="layouts",
        unresolved_power="beyond",
        pseudo_spectra="pseudo",
    ),
    "bins": Kind(Bins, "edges shape"),
    "bands": Kind(Bands, "stokes edges shapes cl fiducial first_reported reported_count"),
    "pixel_layout": Kind(ArrayLayout, "nside nested iau"),
    "unresolved_power": Kind(Unresolved, "cl beams averaged"),
    # What is observed.
    "healpix": Kind(Healpix, "nside"),
    "survey": Kind(
        Survey,
        "geometry stokes cl channels pixels mask patches footprint ells remove_dipole templates "
        "purify windows omitted_multipoles auto_spectra foregrounds weight_maps",
    ),
    "channel": Kind(Channel, "beam noise name passband foreground_map"),
    "white_noise": Kind(WhiteNoise, "variance"),
    "coloured_noise": Kind(ColouredNoise, "variance ratio"),
    "passband": Kind(Passband, "frequencies_ghz weights"),
    "foregrounds": Kind(Foregrounds, "components correlation priors"),
    "foreground": Kind(
        Foreground, "name sed pivot_ghz index kelvin index_variance amplitudes slopes"
    ),
    "patch": Kind(Patch, "lon lat window"),
    "gaussian_window": Kind(Gaussian, "fwhm_deg radius_deg"),
    "tophat_window": Kind(TopHat, "radius_deg taper_deg"),
    "tabulated_window": Kind(Tabulated, "theta_deg weight"),
    "adaptive_window": Kind(Adaptive, "radius_deg"),
    "input_windows": Kind(InputWindows, "weights window_of"),
    "pixel_weight": Kind(Weight, "shape rim_deg weight_maps"),
    "smooth_map": Kind(Jet, "value", first_derivative="first", second_derivative="second"),
    # The pseudo-spectra, and least squares on them.
    "pseudo_spectra": Kind(PseudoModel, "kernel signal noise weights"),
    "kernel": Kind(Kernel, "stokes ells values signal swapped"),
    "signal_covariance": Kind(SignalCovariance, "groups group_of broadening exact"),
    "patch_moments": Kind(PatchMoments, "parts signal noise levels"),
    "noise_moments": Kind(NoiseMoments, "mean power covariance samples modes maps"),
    "gls_weights": Kind(
        Weights, "bands ells matrix response by_band noise level guide precision windows exact"
    ),
    "band_covariance": Kind(Covariance, "parts accuracy goodness", simulations="probes"),
    "chi2_calibration": Kind(Goodness, "dof scale redundancy power centre width"),
    # Several pairs of channels, and their joint fit.
    "pairing": Kind(Pairing, "stokes channels autos"),
    "pair_bands": Kind(PairBands, "pairing bands windows noise modes mismatch omitted_multipoles"),
    "cross_weights": Kind(PairWeights, "pair_bands scale matrix own_matrix bias"),
    "pair_covariance": Kind(PairCovariance, "blocks"),
    "cross_covariance": Kind(
        CrossCovariance, "pairs cmb accuracy pair_accuracy", simulations="probes"
    ),
    "source_spectra": Kind(SourceSpectra, "powers cl shells leak"),
    # The paper's likelihood.
    "likelihood": Kind(LikelihoodModel, "inputs fiducial reported chis blocks follows_fit"),
    "likelihood_block": Kind(PatchBlock, "members response noise chi scale chi_prime constant"),
    # The optimal estimator.
    "qml": Kind(QmlModel, "bands filter weights response parts residuals goodness"),
    "dense_filter": Kind(DenseFilter, "modes floors posteriors"),
    "dense_modes": Kind(Modes, "m rows factors"),
    "ring_filter": Kind(RingFilter, "modes"),
    "ring_modes": Kind(RingModes, "m rows filters"),
    "qml_residuals": Kind(Residuals, "bands edges signal noise level taken variance"),
}
_NAME_OF = {kind.cls: name for name, kind in KINDS.items()}


def to_records(value: Any) -> Any:
    """`value`, with each of the library's objects in it as a record."""
    if isinstance(value, tuple):
        return tuple(to_records(item) for item in value)
    if type(value) not in _NAME_OF:
        return value
    name = _NAME_OF[type(value)]
    attributes = KINDS[name].attribute_of.items()
    return Record(name, {field: to_records(getattr(value, attr)) for field, attr in attributes})


def from_records(value: Any) -> Any:
    """The inverse of `to_records`. A kind or a field that the format lacks is a LookupError."""
    if isinstance(value, tuple):
        return tuple(from_records(item) for item in value)
    if not isinstance(value, Record):
        return value
    kind = KINDS[value.kind]
    if value.fields.keys() != kind.attribute_of.keys():
        raise LookupError(f"{value.kind} has the fields {sorted(value.fields)}")
    fields = value.fields.items()
    return kind.cls(**{kind.attribute_of[field]: from_records(item) for field, item in fields})
