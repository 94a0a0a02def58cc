"""The `spectrum` section of the config."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import field_validator, model_validator

from gaborcl._config.section import (
    ANY_CASE,
    BY_FORM,
    ONE,
    SEVERAL,
    UPPER_KEYS,
    Column,
    File,
    Hdu,
    Index,
    NotNegative,
    Section,
    Unit,
)

_Named = Annotated[dict[Literal["TT", "TE", "EE", "BB", "TB", "EB"], Column], UPPER_KEYS]


class Spectrum(Section):
    """The sky's spectrum. It is simulated, sets the weights, and gives `expected`. Give one of
    `model`, `camb` and `file`.
    """

    model: Annotated[Literal["scdm", "boomerang", "planck2018"], ANY_CASE] | None = None
    """A named cosmology, computed by CAMB."""
    camb: dict[str, Any] | None = None
    """Arguments of `camb.set_params`."""
    r: NotNegative = 0.0
    """With `model` or `camb`: the tensor-to-scalar ratio at 0.05/Mpc, with n_t = 0. `camb.r` means
    the same.
    """
    lensing: NotNegative = 1.0
    """With `model` or `camb`: the fraction of the lensing BB that is left."""
    file: File | None = None
    """A spectrum file."""
    hdu: Hdu | None = None
    """The FITS extension; by default the only one that fits."""
    kind: Annotated[Literal["dl", "cl"], ANY_CASE] | None = None
    """Whether the file holds ℓ(ℓ+1)C_ℓ/2π or C_ℓ."""
    unit: Unit | None = None
    """The file's unit: `uK2`, `mK2`, `K2` or `dimensionless`."""
    column: Annotated[Annotated[Column, ONE] | Annotated[_Named, SEVERAL], BY_FORM] | None = None
    """The file's column of TT, or each spectrum's, as in `{TT: 0, EE: 1, BB: 2, TE: 3}`; by default
    they are found by name.
    """
    first_ell: Index | None = None
    """The ℓ of the first row of a file with no ℓ column."""
    check: bool = True
    """Refuse a file that looks as if `kind` or `unit` were wrong."""

    @field_validator("camb")
    @classmethod
    def _typed(cls, arguments: dict[str, Any]) -> dict[str, Any]:
        def typed(value: Any) -> Any:
            if isinstance(value, list):
                return [typed(item) for item in value]
            if not isinstance(value, str):
                return value
            if re.fullmatch(r"[-+]?\d+", value):
                return int(value)
            try:
                return float(value)
            except ValueError:
                return {"true": True, "false": False}.get(value.lower(), value)

        return {key: typed(value) for key, value in arguments.items()}

    @model_validator(mode="after")
    def _form(self) -> Self:
        form = self._one_of("model", "camb", "file")
        reading = "hdu kind unit column first_ell check"
        self._takes(form, needs=form, allows=reading if form == "file" else "r lensing")
        if "r" in self.model_fields_set and "r" in (self.camb or {}):
            raise ValueError("has r twice, once under camb. Keep one.")
        return self
