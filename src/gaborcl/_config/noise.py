"""The `noise` section of the config."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import AfterValidator, Field

from gaborcl._config.instrument import BySpin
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
    Multipole,
    NotNegative,
    Ordering,
    Positive,
    Section,
    Unit,
)
from gaborcl._io import units
from gaborcl._io.by_spin import held_to
from gaborcl._io.noise_spectra import Declared, NoisePower, read_noise_spectrum
from gaborcl._survey.noise import NoiseModel
from gaborcl._survey.sources.coloured import ColouredNoise, knee_spectrum
from gaborcl._survey.sources.interface import NoiseSource
from gaborcl._survey.sources.stored import StoredNoise
from gaborcl._survey.sources.stripes import Stripes
from gaborcl._survey.sources.white import WhiteNoise
from gaborcl._types import Floats

_TWO = Field(min_length=2, max_length=2)
_Slope = Annotated[float, Field(gt=0, le=6), AS_NUMBER]
_PositiveBySpin = Annotated[
    Annotated[Positive, ONE] | Annotated[list[Positive], _TWO, SEVERAL], BY_FORM
]
_Knees = Annotated[
    Annotated[NotNegative, ONE] | Annotated[list[NotNegative], _TWO, SEVERAL], BY_FORM
]
_Slopes = Annotated[Annotated[_Slope, ONE] | Annotated[list[_Slope], _TWO, SEVERAL], BY_FORM]

_READING = "unit hdu column ordering convention"
_LEVELS = "uk_arcmin unit_snr_at sigma0"
# The keys that each model can take.
_KEYS = {
    "none": "",
    "uniform": "uk_arcmin unit_snr_at pol_ratio spectrum",
    "radial": "uk_arcmin unit_snr_at pol_ratio spectrum edge_ratio",
    "pattern": "uk_arcmin unit_snr_at pol_ratio spectrum contrast",
    "one_over_f": "uk_arcmin unit_snr_at pol_ratio knee slope",
    "map": f"file kind uk_arcmin sigma0 pol_ratio spectrum {_READING}",
    "files": f"files {_READING}",
}
_FORMULA, _FILE, _POWER = "knee slope flat_below", "file hdu column first_ell", "unit deconvolved"


def _unit_of_noise(unit: str) -> str:
    if units.noise_power(unit) is None:
        raise ValueError(f"{unit!r} is no unit of N_ℓ. Use uK2, mK2, K2 or uK2 arcmin2.")
    return unit


def _written(section: Section) -> dict[str, Any]:
    """The keys that the user wrote, with their values."""
    return {key: value for key, value in section if key in section.model_fields_set}


def _without(values: dict[str, Any], keys: str) -> dict[str, Any]:
    return {key: value for key, value in values.items() if key not in keys.split()}


class NoiseSpectrum(BySpin):
    """N_ℓ over the white level: 1 + (knee/ℓ)^slope, or a `file`. The noise is each pixel's σ times
    a field with this spectrum.
    """

    knee: _Knees | None = None
    """The ℓ at which the power is twice the white; or a list of two, for I and for Q and U."""
    slope: _Slopes | None = None
    """How steeply it rises to low ℓ, as a positive number; or a list of two."""
    flat_below: Multipole = 10
    """The ℓ below which it rises no further."""
    file: File | None = None
    """A file of N_ℓ over the white level, or of what `kind` says."""
    kind: Annotated[Literal["ratio", "cl", "dl"], ANY_CASE] | None = None
    """What the file holds: that `ratio`, N_ℓ itself (`cl`) or ℓ(ℓ+1)N_ℓ/2π (`dl`). The last two are
    the noise where the depth is `uk_arcmin`. By default it must be a ratio that levels off at 1.
    """
    unit: Annotated[str, AfterValidator(_unit_of_noise)] | None = None
    """`cl`, `dl`: `uK2`, `mK2`, `K2` or `uK2 arcmin2`, if the header has none."""
    deconvolved: bool | None = None
    """`cl`, `dl`: whether the channel's beam is divided out of the file. Required."""

    def over(self, defaults: "NoiseSpectrum") -> "NoiseSpectrum":
        """These keys, and those `defaults` that are of the same form."""
        inherited = _written(defaults)
        if self.file:
            inherited = _without(inherited, _FORMULA)
        elif self.model_fields_set & set(_FORMULA.split()):
            inherited = _without(inherited, f"{_FILE} kind {_POWER}")
        if self.kind == "ratio":
            inherited = _without(inherited, _POWER)
        return NoiseSpectrum.model_construct(**inherited | _written(self))

    def check_complete(self) -> None:
        if self._one_of("knee", "file") == "knee":
            self._takes("knee", needs="knee slope", allows=_FORMULA)
        else:
            self.check_table()

    def check_table(self) -> None:
        """Check the keys that say what a file or an array holds."""
        if self.holds_power:
            self._takes(f"kind: {self.kind}", needs="kind deconvolved", allows=f"{_FILE} unit")
        elif self.model_fields_set & set(_POWER.split()):
            raise ValueError("unit and deconvolved go with N_ℓ itself. Set kind to cl or dl.")
        else:
            self._takes("file", allows=f"{_FILE} kind")

    @property
    def holds_power(self) -> bool:
        """Whether its table is N_ℓ itself, which a white level must turn into the ratio."""
        return self.kind in ("cl", "dl")

    def declared(self, white: Floats, beam: Floats) -> Declared:
        """What its table holds, in a channel with these. They are as in `NoisePower`."""
        if self.kind is None or self.kind == "ratio":
            return self.kind
        return NoisePower(self.kind, self.unit, white, beam if self.deconvolved else None)

    def ratio(
        self, lmax: int, *, needed: int, stokes: str, key: str, declared: Declared = None
    ) -> Floats:
        """N_ℓ over the white level for spins 0 and 2: (2, lmax + 1).

        A file must reach ℓ = `needed`, and keeps its last value past its end.
        """
        if self.file:
            options = self.model_dump(include={"hdu", "column", "first_ell"})
            table = read_noise_spectrum(
                self.file, lmax=needed, stokes=stokes, declared=declared, key=key, **options
            )
            return held_to(table, lmax)
        knee, slope = np.full(2, self.knee), np.full(2, self.slope)
        return knee_spectrum(knee, slope, self.flat_below, lmax)


class Noise(Section):
    """The noise. A model that reads no file needs `uk_arcmin` or `unit_snr_at`, except `none`."""

    model: (
        Annotated[
            Literal["none", "uniform", "radial", "pattern", "map", "one_over_f", "files"], ANY_CASE
        ]
        | None
    ) = None
    """Required, here or in each channel.
    `radial` grows as θ² about the centre of the first patch, or of the disc around a footprint.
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
    spectrum: NoiseSpectrum | None = None
    """`uniform`, `radial`, `pattern`, `map`: how it rises to low ℓ; white by default."""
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
    sigma0: _PositiveBySpin | None = None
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

    def over(self, defaults: "Noise") -> "Noise":
        """These keys merged over `defaults`, less the defaults that they rule out."""
        written, inherited = _written(self), _written(defaults)
        if self.model and defaults.model and self.model != defaults.model:
            usable = _KEYS[self.model].split()
            inherited = {key: value for key, value in inherited.items() if key in usable}
        if written.keys() & _LEVELS.split():
            inherited = _without(inherited, _LEVELS)
        if self.spectrum and defaults.spectrum:
            written["spectrum"] = self.spectrum.over(defaults.spectrum)
        return Noise.model_construct(**inherited | written)

    def check_complete(self) -> None:
        """Check that the keys go together. That must wait until a channel's have been merged in."""
        if self.model is None:
            raise ValueError(f"model is missing. Add one of: {', '.join(_KEYS)}.")
        needs = "model"
        if self.model == "map":
            self._check_map()
            needs += " file kind"
        elif self.model == "files":
            needs += " files"
        elif self.model != "none":
            self._one_of("uk_arcmin", "unit_snr_at")
        self._takes(f"model: {self.model}", needs=needs, allows=_KEYS[self.model])
        if self.spectrum and self.spectrum.holds_power and not self.uk_arcmin:
            raise ValueError(
                f"spectrum.kind: {self.spectrum.kind} needs uk_arcmin, the depth at which that is "
                "the noise. Give the level so, or divide N_ℓ by its white level."
            )

    def _check_map(self) -> None:
        if self.kind == "hits":
            if not (self.sigma0 or self.uk_arcmin):
                raise ValueError("kind: hits needs sigma0 or uk_arcmin. Add one.")
            self._one_of("sigma0", "uk_arcmin")
        elif self.kind and (self.uk_arcmin or self.sigma0):
            level = "uk_arcmin" if self.uk_arcmin else "sigma0"
            raise ValueError(f"{level} does not go with kind: {self.kind}. Remove it.")
        if self.uk_arcmin and self.unit:
            raise ValueError("unit goes with sigma0, not with uk_arcmin. Remove it.")
        if isinstance(self.sigma0, list) and "pol_ratio" in self.model_fields_set:
            raise ValueError("has both pol_ratio and a second sigma0. Keep one.")
        if isinstance(self.column, list):
            raise ValueError(
                "column is a list. Give one, or leave it out to find QQ, QU and UU by name."
            )

    @property
    def must_be_simulated(self) -> bool:
        """Whether no formula gives its pseudo-spectra."""
        return self.model in ("one_over_f", "files")

    @property
    def is_white(self) -> bool:
        """Whether its pixels are independent. A model that is not listed counts as not white."""
        white = ("none", "uniform", "radial", "pattern", "map")
        return self.model in white and self.spectrum is None

    @property
    def symmetric(self) -> bool:
        """Whether it is white, and depends at most on the distance from the patch's centre."""
        return self.model in ("none", "uniform", "radial") and self.spectrum is None

    def level(self) -> NoiseModel:
        """The white level of a model that reads no file."""
        keys = {"uk_arcmin", "unit_snr_at", "edge_ratio", "contrast", "pol_ratio"}
        options = self.model_dump(include=keys)
        if self.model in ("radial", "pattern"):
            options["pattern"] = self.model
        return NoiseModel(**options)

    def source(self, beam: Floats, *, needed: int, stokes: str, key: str) -> NoiseSource:
        """The kind of noise, still without its level, in a channel whose B_ℓ is (2, lmax + 1).

        The other arguments are as in `ratio`.
        """
        if self.model == "files":
            return StoredNoise()
        if self.model == "one_over_f":
            return Stripes(self.knee, self.slope)
        if self.spectrum:
            white = (np.radians((self.uk_arcmin or 0) / 60) * np.array([1, self.pol_ratio])) ** 2
            ratio = self.spectrum.ratio(
                beam.shape[1] - 1,
                needed=needed,
                stokes=stokes,
                key=f"{key}spectrum.",
                declared=self.spectrum.declared(white, beam),
            )
            return ColouredNoise(ratio)
        return WhiteNoise()
