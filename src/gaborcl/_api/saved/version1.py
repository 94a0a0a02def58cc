"""The migration of format 1, which named the modules, classes and attributes of its day.

Here those names are only text, and must stay as they were then.
"""

from typing import Any

from gaborcl._api.saved.record import Record

_KINDS = {
    "_api.model.Parts": "model",
    "_survey.bands.Bins": "bins",
    "_survey.bands.Bands": "bands",
    "_api.instrument.Pixels": "pixel_layout",
    "_experiment.aliasing.Unresolved": "unresolved_power",
    "_survey.survey.Survey": "survey",
    "_survey.survey.Channel": "channel",
    "_survey.windows.Patch": "patch",
    "_survey.windows.Gaussian": "gaussian_window",
    "_survey.windows.TopHat": "tophat_window",
    "_survey.windows.Tabulated": "tabulated_window",
    "_survey.windows.Adaptive": "adaptive_window",
    "_survey.weights.InputWindows": "input_windows",
    "_survey.weights.Weight": "pixel_weight",
    "_sphere.jet.Jet": "smooth_map",
    "_estimators.model.PseudoModel": "pseudo_spectra",
    "_moments.kernel.Kernel": "kernel",
    "_moments.signal.SignalCovariance": "signal_covariance",
    "_moments.signal.Moments": "patch_moments",
    "_moments.noise.Noise": "noise_moments",
    "_estimators.weights.Weights": "gls_weights",
    "_estimators.gls.Covariance": "band_covariance",
    "_estimators.goodness.Goodness": "chi2_calibration",
    "_estimators.likelihood_model.Model": "likelihood",
    "_estimators.likelihood_model.Block": "likelihood_block",
    "_estimators.qml.estimator.QmlModel": "qml",
    "_estimators.qml.dense.DenseFilter": "dense_filter",
    "_estimators.qml.modes.Modes": "dense_modes",
    "_estimators.qml.per_m.RingFilter": "ring_filter",
    "_estimators.qml.per_m.RingModes": "ring_modes",
    "_estimators.qml.residuals.Residuals": "qml_residuals",
}

# By kind, each attribute of format 1 whose field has another name in format 2.
_RENAMED = {
    "model": {"layouts": "pixel_layouts", "beyond": "unresolved_power", "pseudo": "pseudo_spectra"},
    "survey": {"sheets": "weight_maps"},
    "pixel_weight": {"sheets": "weight_maps"},
    "smooth_map": {"first": "first_derivative", "second": "second_derivative"},
    "band_covariance": {"probes": "simulations"},
}

# By kind, the fields that format 1 lacked, with the values that they had in effect.
_ADDED: dict[str, dict[str, Any]] = {
    "model": {"cross_weights": None, "joint_covariance": None},
    "survey": {"omitted_multipoles": 0, "foregrounds": None},
    "channel": {"name": "", "passband": None, "foreground_map": None},
    "kernel": {"swapped": None},
    "noise_moments": {"maps": None},
}


def migrated(entry: dict[str, Any], fields: dict[str, Any]) -> Record:
    """The record of format 2 for an `entry` of format 1, whose `fields` are migrated already."""
    kind = _KINDS[f"{entry['module']}.{entry['class']}"]
    renamed = _RENAMED.get(kind, {})
    kept = {renamed.get(name, name): value for name, value in fields.items()}
    if kind == "survey":
        # Two maps were always crossed.
        kept["auto_spectra"] = len(kept["channels"]) == 1
    if kind == "channel":
        # A model's noise was always white.
        kept = {
            "beam": kept["beam"],
            "noise": Record("white_noise", {"variance": kept["variance"]}),
        }
    return Record(kind, kept | _ADDED.get(kind, {}))
