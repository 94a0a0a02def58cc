"""The migration of format 2, whose joint fit had other weights and no simulations by source."""

from typing import Any

import numpy as np

from gaborcl._api.saved.record import Record

# Where TT, EE and BB lie among the spectra, by the number of components.
_OWN_SPECTRA = {1: [0], 2: [0, 1], 3: [0, 2, 3]}
# By kind, the fields that format 2 lacked, and that are empty in all its models.
_ADDED: dict[str, dict[str, Any]] = {
    "survey": {
        "filters": (),
        "calibration": Record("calibration", {"parameters": ()}),
        "unfitted_spectra": (),
    },
    "channel": {"filter": None, "drawn_variance": None, "splits": None},
    "pixel_layout": {"image": None},
    "pair_bands": {"leaks": None, "split_excess": None},
    "band_covariance": {"pairs": None, "of_mean": None},
}


def _pair_weights(record: Record, survey: Record) -> Record:
    """One scale served every bin, and a channel had one mismatch, for all sources and channels."""
    pair_bands, foregrounds = record.fields["pair_bands"], survey.fields["foregrounds"]
    channels, bins = len(survey.fields["channels"]), record.fields["bias"].shape[1]
    sources = 1 + (len(foregrounds.fields["components"]) if foregrounds else 0)
    own = pair_bands.fields["mismatch"].reshape(channels, -1, bins).T
    mismatch = np.repeat([own[..., None] * np.eye(channels)], sources, axis=0)
    changed = {
        "split_noise": None,
        "scale": np.repeat(record.fields["scale"][:, None], bins, axis=1),
        "pair_bands": Record("pair_bands", {**pair_bands.fields, "mismatch": mismatch}),
    }
    return Record("pair_weights", {**record.fields, **changed})


def _noise(record: Record, *, joint: bool) -> Record:
    """It lacked each channel's own mean. A joint model has its pairs' weights, and needs none."""
    mean, power = record.fields["mean"], record.fields["power"]
    patches, channels, components, inputs = power.shape
    by_channel = np.zeros((patches, 0 if joint else channels, mean.shape[1], inputs))
    if not joint:
        by_channel[:] = mean[:, None]
        by_channel[:, :, _OWN_SPECTRA[components]] = power
    return Record(record.kind, {**record.fields, "by_channel": by_channel})


def _model(fields: dict[str, Any]) -> Record:
    survey, pseudo = fields["survey"], fields["pseudo_spectra"].fields
    joint = fields["cross_weights"] is not None
    kept = ("survey", "bins", "check", "pixel_layouts", "unresolved_power")
    specification = {name: fields[name] for name in kept}
    specification |= {"band_limit": survey.fields["cl"].shape[1] - 1, "error_accuracy": 0.01}
    parts = {
        **pseudo,
        "specification": Record("specification", specification),
        "noise": _noise(pseudo["noise"], joint=joint),
        "pair_weights": _pair_weights(fields["cross_weights"], survey) if joint else None,
        "covariance": fields["joint_covariance" if joint else "covariance"],
        "source_spectra": None,
        "filter_response": None,
        "tensors": fields["likelihood"],
        "qml_filter": fields["qml"],
        **dict.fromkeys(["qml_steps", "qml_weights", "qml_pair_weights", "qml_covariance"]),
        "qml_source_spectra": None,
    }
    return Record("model", parts)


def migrated(record: Record) -> Record:
    """The record of format 3 for one of format 2, whose fields are migrated already."""
    fields = record.fields | _ADDED.get(record.kind, {})
    if record.kind == "model":
        return _model(fields)
    if record.kind == "joint_covariance":
        # Its `cmb` and `goodness` held only for the weights of its day. The pairs' holds for any.
        unknown = {"accuracy": np.zeros(0), "simulations": np.zeros((2, 0), int), "goodness": None}
        covariance = {"parts": np.zeros((3, 0, 0)), **unknown}
        return Record("band_covariance", covariance | {"pairs": fields["pairs"], "of_mean": None})
    if record.kind in ("survey", "pixel_layout"):
        fields["geometry"] = Record("healpix", {"nside": fields.pop("nside")})
    return Record(record.kind, fields)
