"""The `beam`, `transfer` and `noise` sections of the config."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from gaborcl._config.section import (
    ANY_CASE,
    AS_NUMBER,
    BY_FORM,
    ONE,
    ONE_OR_MORE,
    SEVERAL,
    Columns,
    Convention,
    File,
    Hdu,
    Index,
    Multipole,
    NotNegative,
    Ordering,
    Positive,
    Section,
    Unit,
)
from gaborcl._survey.noise import NoiseModel

_Two = Annotated[list[Positive], Field(min_length=2, max_length=2)]


class _BySpin(Section):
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


class Beam(_BySpin):
    """The beam. Give `fwhm_arcmin` or `file`."""

    fwhm_arcmin: NotNegative | None = None
    """The width of a Gaussian beam."""
    file: File | None = None
    """A file of B_ℓ."""

    @model_validator(mode="after")
    def _form(self) -> Self:
        form = self._one_of("fwhm_arcmin", "file")
        self._takes(form, needs=form, allows="hdu column first_ell" if form == "file" else "")
        return self


class Transfer(_BySpin):
    """An isotropic filter. It acts on the signal, not on the noise, and does not mix E and B."""

    file: File
    """A file of the fraction of the signal's power that is left at each ℓ."""


class Noise(Section):
    """The noise. A model that reads no file needs `uk_arcmin` or `unit_snr_at`, except `none`."""

    model: Annotated[
        Literal["none", "uniform", "radial", "pattern", "map", "one_over_f", "files"], ANY_CASE
    ]
    """`radial` grows as θ² about the centre of the first patch, or of the disc around a footprint.
    `pattern` has lumps with no symmetry.
    `map` is your white noise level, and `files` your noise simulations. `one_over_f` adds stripes
    along the HEALPix rings to uniform noise.
    """
    uk_arcmin: Positive | None = None
    """The white level in µK·arcmin, where it is lowest. With a `map` of `hits`, it takes the place
    of `sigma0`, and the map may have any nside.
    """
    unit_snr_at: Multipole | None = None
    """The ℓ at which white noise equals the beam-smoothed signal. Uneven noise is averaged over the
    first patch under a Gaussian with 3σ at its rim, whatever its window. The signal is TT, or
    with `stokes: QU` it is EE, against the noise of Q.
    """
    pol_ratio: Positive = NoiseModel.pol_ratio
    """The rms of Q or U over the stated level. Not for a file that has its own QQ and UU."""
    edge_ratio: Positive = 5.0
    """`radial`: σ at the first patch's rim, and beyond, over σ at its centre."""
    contrast: Annotated[float, Field(ge=1), AS_NUMBER] = 3.0
    """`pattern`: the largest σ over the smallest."""
    knee: Positive = 100.0
    """`one_over_f`: the wavenumber k along a ring, as a multipole, at which stripes equal the white
    noise.
    """
    slope: Annotated[float, Field(gt=0, le=4), AS_NUMBER] = 1.0
    """`one_over_f`: the stripes' power goes as (knee/k)^slope."""
    file: File | None = None
    """`map`: a HEALPix map of the noise level."""
    kind: Annotated[Literal["rms", "variance", "inverse_variance", "hits"], ANY_CASE] | None = None
    """`map`: what the file holds."""
    sigma0: Annotated[Annotated[Positive, ONE] | Annotated[_Two, SEVERAL], BY_FORM] | None = None
    """`map` of `hits`: the rms of one hit, in `unit` or else µK; or a list of two, for I and for Q
    and U.
    """
    files: Annotated[list[File], ONE_OR_MORE] | None = None
    """`files`: noise maps, as paths or patterns with `*`. The covariance takes them from the start
    of the list and realisations from its end.
    """
    unit: Unit | None = None
    """`map`, `files`: the unit, if the header has none."""
    hdu: Hdu | None = None
    """`map`, `files`: the FITS extension; by default the only one that fits."""
    column: Columns | None = None
    """`map`: the column of one level for all Stokes parameters. `files`: as for `map.column`."""
    convention: Convention | None = None
    """`map`, `files`: as for `map.convention`. It sets the sign of QU."""
    ordering: Ordering | None = None
    """`map`, `files`: the pixel order, if the header has none."""

    @model_validator(mode="after")
    def _form(self) -> Self:
        form, reading = f"model: {self.model}", "unit hdu column ordering convention"
        if self.model == "map":
            if self.kind == "hits" and not (self.sigma0 or self.uk_arcmin):
                raise ValueError("kind: hits needs sigma0 or uk_arcmin. Add one.")
            level = self._one_of("sigma0", "uk_arcmin") if self.kind == "hits" else ""
            if self.kind and self.uk_arcmin and not level:
                raise ValueError(f"uk_arcmin does not go with kind: {self.kind}. Remove it.")
            if self.uk_arcmin and self.unit:
                raise ValueError("unit goes with sigma0, not with uk_arcmin. Remove it.")
            self._takes(form, needs=f"model file kind {level}", allows=f"{reading} pol_ratio")
            if isinstance(self.sigma0, list) and "pol_ratio" in self.model_fields_set:
                raise ValueError("has both pol_ratio and a second sigma0. Keep one.")
            if isinstance(self.column, list):
                raise ValueError(
                    "column is a list. Give one, or leave it out to find QQ, QU and UU by name."
                )
        elif self.model == "files":
            self._takes(form, needs="model files", allows=reading)
        elif self.model == "none":
            self._takes(form, needs="model")
        else:
            shape = {"radial": "edge_ratio", "pattern": "contrast", "one_over_f": "knee slope"}
            level = self._one_of("uk_arcmin", "unit_snr_at")
            self._takes(
                form, needs=f"model {level}", allows=f"pol_ratio {shape.get(self.model, '')}"
            )
        return self

    @property
    def correlated(self) -> bool:
        return self.model in ("one_over_f", "files")
