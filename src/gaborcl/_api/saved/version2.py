"""The migration of format 2, whose joint fit had other weights and no simulations by source."""

import numpy as np

from gaborcl._api.saved.record import Record


def _cross_weights(record: Record, survey: Record) -> Record:
    """One scale served every bin, and a channel had one mismatch, for all sources and channels."""
    pair_bands, foregrounds = record.fields["pair_bands"], survey.fields["foregrounds"]
    channels, bins = len(survey.fields["channels"]), record.fields["bias"].shape[1]
    sources = 1 + (len(foregrounds.fields["components"]) if foregrounds else 0)
    own = pair_bands.fields["mismatch"].reshape(channels, -1, bins).T
    mismatch = np.repeat([own[..., None] * np.eye(channels)], sources, axis=0)
    changed = {
        "scale": np.repeat(record.fields["scale"][:, None], bins, axis=1),
        "pair_bands": Record("pair_bands", {**pair_bands.fields, "mismatch": mismatch}),
    }
    return Record("cross_weights", {**record.fields, **changed})


def migrated(record: Record) -> Record:
    """The record of format 3 for one of format 2, whose fields are migrated already."""
    fields = dict(record.fields)
    if record.kind == "survey":
        fields["geometry"] = Record("healpix", {"nside": fields.pop("nside")})
    if record.kind == "model":
        fields["cross_covariance"] = fields.pop("joint_covariance")
        fields["source_spectra"] = None
        if fields["cross_weights"] is not None:
            fields["cross_weights"] = _cross_weights(fields["cross_weights"], fields["survey"])
    if record.kind == "joint_covariance":
        # Its `cmb` and `goodness` held only for the weights of its day. The pairs' holds for any.
        unknown = dict.fromkeys(["accuracy", "pair_accuracy", "simulations"], np.zeros(0))
        return Record("cross_covariance", {"pairs": fields["pairs"], "cmb": None, **unknown})
    return Record(record.kind, fields)
