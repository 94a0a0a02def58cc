"""The names in a saved model, and the classes and attributes that they stand for.

The names are the format: a class or attribute may be renamed, but its name here may not. To add,
drop or redefine a field of a released format, raise VERSION and give `files.py` a migration.
"""

from dataclasses import dataclass, fields
from typing import Any

from gaborcl._api.layout import ArrayLayout
from gaborcl._api.model import PatchModel, Specification
from gaborcl._api.saved.record import Record
from gaborcl._estimators.band_powers.pair_bands import PairBands
from gaborcl._estimators.band_powers.pair_covariance import PairCovariance
from gaborcl._estimators.band_powers.pair_weights import PairWeights
from gaborcl._estimators.band_powers.weights import Weights
from gaborcl._estimators.covariance.covariance import Covariance
from gaborcl._estimators.iterated_model import Iteration
from gaborcl._estimators.joint.source_spectra import SourceSpectra
from gaborcl._estimators.likelihood.model import LikelihoodModel, PatchBlock
from gaborcl._estimators.qml.dense import DenseFilter
from gaborcl._estimators.qml.estimator import QmlModel
from gaborcl._estimators.qml.modes import Modes
from gaborcl._estimators.qml.per_m import RingFilter, RingModes
from gaborcl._estimators.qml.prior import Prior
from gaborcl._estimators.qml.residuals import Residuals
from gaborcl._estimators.qml.wiener import Steps
from gaborcl._estimators.results.goodness import Goodness
from gaborcl._io.store import Described
from gaborcl._moments.filtered.response import FilterResponse
from gaborcl._moments.filtered.transfer import Effects
from gaborcl._moments.kernel import Kernel
from gaborcl._moments.noise import NoiseMoments
from gaborcl._moments.signal import PatchMoments, SignalCovariance
from gaborcl._resolution.aliasing import Unresolved
from gaborcl._simulation.shells import Shells
from gaborcl._sphere.car import Car, CarImage
from gaborcl._sphere.healpix import Healpix
from gaborcl._sphere.jet import Jet
from gaborcl._survey.bands import Bands, Bins
from gaborcl._survey.calibration import Calibration, Uncertain
from gaborcl._survey.filters.fourier import FourierCut, FourierFilter
from gaborcl._survey.filters.matrix import FilterMatrix
from gaborcl._survey.filters.pipeline import Pipeline, SkyPlan
from gaborcl._survey.filters.scans import ScanPattern, Scans
from gaborcl._survey.foregrounds import Foreground, Foregrounds
from gaborcl._survey.pairing import Pairing
from gaborcl._survey.seds import Passband
from gaborcl._survey.sources.coloured import ColouredNoise
from gaborcl._survey.sources.white import WhiteNoise
from gaborcl._survey.splits import Splits
from gaborcl._survey.survey import Channel, Survey
from gaborcl._survey.weights import InputWindows, Weight
from gaborcl._survey.windows import Adaptive, Gaussian, Patch, Tabulated, TopHat

VERSION = 3


@dataclass(frozen=True)
class SavedModel:
    """The parts of a `Model` that a file holds. Those that are None are made when first needed."""

    specification: Specification
    filter_response: FilterResponse | None
    kernel: Kernel
    signal: SignalCovariance
    noise: NoiseMoments
    weights: Weights
    pair_weights: PairWeights | None
    covariance: Covariance | None
    source_spectra: SourceSpectra | None
    tensors: LikelihoodModel | None
    qml_filter: QmlModel | None
    qml_steps: Iteration | None
    qml_weights: Weights | None
    qml_pair_weights: PairWeights | None
    qml_covariance: Covariance | None
    qml_source_spectra: SourceSpectra | None

    @classmethod
    def of(cls, model: PatchModel) -> "SavedModel":
        made = model._whole.parts | model._model.parts
        parts: dict[str, Any] = {field.name: made.get(field.name) for field in fields(cls)[1:]}
        return cls(model._specification, **parts)

    def model(self) -> PatchModel:
        return PatchModel(**{name: part for name, part in vars(self).items() if part is not None})


class Kind:
    """A class as it is stored. `same` lists the fields that have their attribute's name, and each
    other is given as field="attribute".
    """

    def __init__(self, cls: type, same: str, /, **renamed: str) -> None:
        self.cls = cls
        self.attribute_of = {field: field for field in same.split()} | renamed


KINDS = {
    "model": Kind(
        SavedModel,
        "specification filter_response kernel signal noise weights pair_weights covariance "
        "source_spectra tensors qml_filter qml_steps qml_weights qml_pair_weights qml_covariance "
        "qml_source_spectra",
    ),
    "specification": Kind(
        Specification,
        "survey band_limit bins error_accuracy check",
        pixel_layouts="layouts",
        unresolved_power="beyond",
    ),
    "bins": Kind(Bins, "edges shape"),
    "bands": Kind(Bands, "stokes edges shapes cl fiducial first_reported reported_count"),
    "pixel_layout": Kind(ArrayLayout, "geometry nested image iau"),
    "unresolved_power": Kind(Unresolved, "cl beams averaged"),
    # What is observed.
    "healpix": Kind(Healpix, "nside"),
    "car": Kind(Car, "steps columns offset shift"),
    "car_image": Kind(CarImage, "geometry shape first strides"),
    "survey": Kind(
        Survey,
        "geometry stokes cl channels pixels mask patches footprint ells remove_dipole templates "
        "purify windows omitted_multipoles auto_spectra foregrounds weight_maps filters "
        "calibration unfitted_spectra",
    ),
    "channel": Kind(
        Channel, "beam noise name passband foreground_map filter drawn_variance splits"
    ),
    "splits": Kind(Splits, "shares configured"),
    "calibration": Kind(Calibration, "parameters"),
    "uncertain": Kind(Uncertain, "name kind channel fiducial width shape"),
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
    # Filters.
    "filter_matrix": Kind(FilterMatrix, "pixels stokes rows starts columns values name"),
    "scans": Kind(Scans, "pixels geometry pattern axes weights"),
    "scan_pattern": Kind(ScanPattern, "order angles_deg length_deg"),
    "pipeline": Kind(Pipeline, "plan outputs key unit ordering convention check scans image"),
    "fourier_cut": Kind(FourierCut, "lx ly"),
    "fourier_filter": Kind(FourierFilter, "pixels cut taper shape places removed"),
    "sky_plan": Kind(SkyPlan, "stokes count sources seed"),
    "shells": Kind(Shells, "edges shapes amplitudes beam_of comb_of"),
    "filter_response": Kind(
        FilterResponse,
        "plain shells kind_of kept rest spread noise sky_doubts noise_doubts effects",
    ),
    "filter_effects": Kind(Effects, "ells shapes left leaked"),
    # The pseudo-spectra, and least squares on them.
    "kernel": Kind(Kernel, "stokes ells values signal swapped"),
    "signal_covariance": Kind(SignalCovariance, "groups group_of broadening exact"),
    "patch_moments": Kind(PatchMoments, "parts signal noise levels"),
    "noise_moments": Kind(NoiseMoments, "mean power covariance by_channel samples modes maps"),
    "gls_weights": Kind(
        Weights, "bands ells matrix response by_band noise level guide precision windows exact"
    ),
    "band_covariance": Kind(
        Covariance, "parts pairs accuracy goodness of_mean", simulations="probes"
    ),
    "chi2_calibration": Kind(Goodness, "dof scale redundancy power centre width"),
    # The pairs' band powers, and their joint fit.
    "pairing": Kind(Pairing, "stokes channels autos"),
    "pair_bands": Kind(
        PairBands,
        "pairing bands windows noise modes mismatch omitted_multipoles leaks split_excess",
    ),
    "pair_weights": Kind(PairWeights, "pair_bands scale matrix own_matrix bias split_noise"),
    "pair_covariance": Kind(PairCovariance, "blocks"),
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
    "iteration": Kind(Iteration, "prior steps bands"),
    "wiener_prior": Kind(Prior, "stokes power variance levels ells"),
    "wiener_steps": Kind(Steps, "lengths turns left"),
    "qml_residuals": Kind(Residuals, "bands edges signal noise level taken variance"),
}
_NAME_OF = {kind.cls: name for name, kind in KINDS.items()}


def described(value: Any) -> Described | None:
    """The kind and the fields under which one of the library's objects is stored."""
    if (name := _NAME_OF.get(type(value))) is None:
        return None
    attributes = KINDS[name].attribute_of.items()
    return {"kind": name}, {field: getattr(value, attribute) for field, attribute in attributes}


def from_records(value: Any) -> Any:
    """The library's objects. A kind or a field that the format lacks is a LookupError."""
    if isinstance(value, tuple):
        return tuple(from_records(item) for item in value)
    if not isinstance(value, Record):
        return value
    kind = KINDS[value.kind]
    if value.fields.keys() != kind.attribute_of.keys():
        raise LookupError(f"{value.kind} has the fields {sorted(value.fields)}")
    items = value.fields.items()
    return kind.cls(**{kind.attribute_of[field]: from_records(item) for field, item in items})
