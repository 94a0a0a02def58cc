"""The `beam` and `transfer` sections of the config."""

from typing import Self

from pydantic import model_validator

from gaborcl._config.section import Columns, File, Hdu, Index, NotNegative, Section


class BySpin(Section):
    """How to read a file of one function of ℓ for temperature, and one for polarisation."""

    hdu: Hdu | None = None
    """The FITS extension; by default the only one that fits."""
    column: Columns | None = None
    """The file's column, or a list of two: for temperature and for polarisation."""
    first_ell: Index | None = None
    """The ℓ of the first row of a file with no ℓ column."""

    @model_validator(mode="after")
    def _at_most_two(self) -> Self:
        if isinstance(self.column, list) and len(self.column) > 2:
            raise ValueError("column lists three. Give two: for temperature and for polarisation.")
        return self


class Beam(BySpin):
    """The beam. Give `fwhm_arcmin` or `file`."""

    fwhm_arcmin: NotNegative | None = None
    """The width of a Gaussian beam."""
    file: File | None = None
    """A file of B_ℓ."""
    normalise: bool = False
    """Divide the file by its value at ℓ = 0."""

    @model_validator(mode="after")
    def _form(self) -> Self:
        form = self._one_of("fwhm_arcmin", "file")
        reading = "hdu column first_ell normalise"
        self._takes(form, needs=form, allows=reading if form == "file" else "")
        return self


class Transfer(BySpin):
    """An isotropic filter. It acts on the signal, not on the noise, and does not mix E and B."""

    file: File
    """A file of the fraction of the signal's power that is left at each ℓ."""
