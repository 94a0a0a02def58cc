"""The config file. This one model gives the validation, the JSON schema and the reference page."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Discriminator,
    Field,
    Tag,
    field_validator,
    model_validator,
)

from gaborcl._config.paper import Paper
from gaborcl._config.section import (
    ANY_CASE,
    AS_NUMBER,
    AS_WHOLE,
    DISTINCT,
    ONE_OR_MORE,
    Column,
    File,
    Section,
)
from gaborcl._io import units

MAX_NSIDE = 16384
MAX_PATCHES = 10_000
MAX_INPUTS = 4000
MAX_REALISATIONS = 10_000_000
ANALYTIC = "analytic"


def _known_unit(unit: str) -> str:
    if units.microkelvin_power(unit) is None:
        raise ValueError(
            f"{unit!r} is not a known unit. Use K, mK or uK, or K2, mK2 or uK2 for a power."
        )
    return unit


def _power_of_two(nside: int) -> int:
    if nside & (nside - 1):
        raise ValueError(
            f"{nside} is not a power of two. Use {1 << nside.bit_length()} or half that."
        )
    return nside


def _noise_choice(value: Any) -> Any:
    if str(value).strip().lower() == ANALYTIC:
        return ANALYTIC
    try:
        if (
            not isinstance(value, bool)
            and float(value).is_integer()
            and 2 <= float(value) <= MAX_REALISATIONS
        ):
            return int(float(value))
    except (TypeError, ValueError):
        pass
    raise ValueError(
        f"{value!r} is not a choice. Use analytic, or a number of noise simulations from 2 to "
        f"{MAX_REALISATIONS}."
    )


Number = Annotated[float, AS_NUMBER]
Positive = Annotated[float, Field(gt=0), AS_NUMBER]
NotNegative = Annotated[float, Field(ge=0), AS_NUMBER]
Count = Annotated[int, Field(ge=1), AS_WHOLE]
Index = Annotated[int, Field(ge=0), AS_WHOLE]
Multipole = Annotated[int, Field(ge=2), AS_WHOLE]
Unit = Annotated[str, AfterValidator(_known_unit)]
Ordering = Annotated[Literal["ring", "nested"], ANY_CASE]
NoiseChoice = Annotated[Literal["analytic"] | int, BeforeValidator(_noise_choice)]


class Spectrum(Section):
    """The sky's spectrum. It is simulated, sets the weights, and gives `expected`. Give one of
    `model`, `camb` and `file`.
    """

    model: Annotated[Literal["scdm", "boomerang", "planck2018"], ANY_CASE] | None = None
    """A named cosmology, computed by CAMB."""
    camb: dict[str, Any] | None = None
    """Arguments of `camb.set_params`."""
    file: File | None = None
    """A spectrum file."""
    kind: Annotated[Literal["dl", "cl"], ANY_CASE] | None = None
    """Whether the file holds ℓ(ℓ+1)C_ℓ/2π or C_ℓ."""
    unit: Unit | None = None
    """The file's unit: `uK2`, `mK2`, `K2` or `dimensionless`."""
    column: Column | None = None
    """The file's column."""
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
        self._takes(form, needs=form, allows="kind unit column first_ell check" * (form == "file"))
        return self


class Beam(Section):
    """The beam. Give `fwhm_arcmin` or `file`."""

    fwhm_arcmin: NotNegative | None = None
    """The width of a Gaussian beam."""
    file: File | None = None
    """A file of B_ℓ."""
    column: Column | None = None
    """The file's column."""
    first_ell: Index | None = None
    """The ℓ of the first row of a file with no ℓ column."""

    @model_validator(mode="after")
    def _form(self) -> Self:
        form = self._one_of("fwhm_arcmin", "file")
        self._takes(form, needs=form, allows="column first_ell" * (form == "file"))
        return self


class Noise(Section):
    """The noise. A model that reads no file needs `uk_arcmin` or `unit_snr_at`, except `none`."""

    model: Annotated[
        Literal["none", "uniform", "radial", "pattern", "map", "one_over_f", "files"], ANY_CASE
    ]
    """`radial` grows as θ² about the first patch's centre. `pattern` has lumps with no symmetry.
    `map` is your white noise level, and `files` your noise simulations. `one_over_f` adds stripes
    along the HEALPix rings to uniform noise.
    """
    uk_arcmin: Positive | None = None
    """The white level in µK·arcmin, where it is lowest."""
    unit_snr_at: Multipole | None = None
    """The ℓ at which white noise equals the beam-smoothed signal. Uneven noise is averaged over the
    first patch under a Gaussian with 3σ at its rim, whatever its window.
    """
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
    kind: Annotated[Literal["rms", "variance", "hits"], ANY_CASE] | None = None
    """`map`: what the file holds."""
    sigma0: Positive | None = None
    """`map` of `hits`: the rms of one hit, in `unit` or else µK."""
    files: Annotated[list[File], ONE_OR_MORE] | None = None
    """`files`: noise maps, as paths or patterns with `*`. The covariance takes them from the start
    of the list and realisations from its end.
    """
    unit: Unit | None = None
    """`map`, `files`: the unit, if the header has none."""
    column: Column | None = None
    """`map`, `files`: the column."""
    ordering: Ordering | None = None
    """`map`, `files`: the pixel order, if the header has none."""

    @model_validator(mode="after")
    def _form(self) -> Self:
        form, reading = f"model: {self.model}", "unit column ordering"
        if self.model == "map":
            self._takes(
                form, needs="model file kind" + " sigma0" * (self.kind == "hits"), allows=reading
            )
        elif self.model == "files":
            self._takes(form, needs="model files", allows=reading)
        elif self.model == "none":
            self._takes(form, needs="model")
        else:
            shape = {"radial": "edge_ratio", "pattern": "contrast", "one_over_f": "knee slope"}
            level = self._one_of("uk_arcmin", "unit_snr_at")
            self._takes(form, needs=f"model {level}", allows=shape.get(self.model, ""))
        return self

    @property
    def correlated(self) -> bool:
        return self.model in ("one_over_f", "files")


class Window(Section):
    """A patch's window."""

    shape: Annotated[Literal["gaussian", "tophat", "table", "adaptive"], ANY_CASE]
    """`adaptive` gives each input multipole the window that suits its signal-to-noise ratio."""
    fwhm_deg: Positive | None = None
    """`gaussian`: its width."""
    radius_deg: Annotated[float, Field(gt=0, le=180), AS_NUMBER] | None = None
    """The patch's radius; 3σ for a Gaussian if not given."""
    taper_deg: NotNegative = 0.0
    """`tophat`: the width of a cosine taper inside its rim."""
    file: File | None = None
    """`table`: two columns, θ in degrees and the weight."""

    @model_validator(mode="after")
    def _form(self) -> Self:
        needs, allows = {
            "gaussian": ("fwhm_deg", "radius_deg"),
            "tophat": ("radius_deg", "taper_deg"),
            "table": ("file", ""),
            "adaptive": ("radius_deg", ""),
        }[self.shape]
        self._takes(f"shape: {self.shape}", needs=f"shape {needs}", allows=allows)
        if self.taper_deg > (self.radius_deg or 0):
            raise ValueError("taper_deg is larger than radius_deg. Lower it.")
        return self


class Patch(Section):
    """One of a list of `patches`."""

    lon: Number
    """Longitude of the centre, in degrees in the map's frame."""
    lat: Annotated[float, Field(ge=-90, le=90), AS_NUMBER]
    """Latitude of the centre."""
    window: Window
    """Its window."""


class Grid(Section):
    """`patches` spread evenly over the sphere, on a Fibonacci lattice."""

    grid: Annotated[int, Field(ge=1, le=MAX_PATCHES), AS_WHOLE]
    """The number of centres."""
    min_unmasked: Annotated[float, Field(ge=0, le=1), AS_NUMBER] = 0.75
    """Keep the patches to which the tapered mask leaves at least this fraction of their weight."""
    window: Window
    """The window of each."""


class Bins(Section):
    """The reported bins. Give `count` or `edges`. Power outside them is fitted but not reported."""

    count: Count | None = None
    """The number of bins, of equal width."""
    lmin: Multipole = 2
    """With `count`: the first multipole."""
    lmax: Multipole | None = None
    """With `count`: the last multipole; by default the experiment's `lmax` if that is given, else
    2·nside.
    """
    edges: Annotated[list[Multipole], Field(min_length=2)] | None = None
    """Each bin's first multipole, then the one after the last bin."""
    shape: Annotated[Literal["flat", "template"], ANY_CASE] = "flat"
    """Within a bin, D_ℓ is constant or follows `spectrum`."""

    @model_validator(mode="after")
    def _form(self) -> Self:
        form = self._one_of("count", "edges")
        self._takes(form, needs=form, allows="shape" + " lmin lmax" * (form == "count"))
        return self


class Inputs(Section):
    """The multipoles whose pseudo-C_ℓ are fitted."""

    count: Annotated[int, Field(ge=1, le=MAX_INPUTS), AS_WHOLE] | None = None
    """How many, evenly spaced; by default 1.5 to a kernel's width (1.8 for `adaptive`)."""
    lmin: Multipole | None = None
    """The first; by default about a kernel's width below the bins."""
    lmax: Multipole | None = None
    """The last; by default about a kernel's width above the bins, or where signal and noise end."""
    ells: Annotated[list[Multipole], Field(min_length=1, max_length=MAX_INPUTS)] | None = None
    """The multipoles themselves, in place of the other keys."""

    @model_validator(mode="after")
    def _form(self) -> Self:
        if self.ells is not None:
            self._takes("ells", needs="ells")
        return self


class MapSource(Section):
    column: Column | None = None
    """The file's column."""
    ordering: Ordering | None = None
    """The pixel order, if the header has none."""


class Temperature(MapSource):
    unit: Unit | None = None
    """`K`, `mK` or `uK`, if the header has none."""
    check: bool = True
    """Refuse a map whose rms is over 30 times larger or smaller than the spectrum and noise
    predict.
    """


class Map(Temperature):
    """An observed HEALPix map."""

    file: File
    """The map."""


class CrossMap(Temperature):
    """A second map of the same sky, with independent noise. Band powers are then those of the
    cross-spectrum.
    """

    file: File | None = None
    """The map. Leave it out in a study with no `map`."""
    beam: Beam | None = None
    """Its beam; by default the first map's."""
    noise: Noise | None = None
    """Its noise; by default the first map's."""


class Mask(MapSource):
    """A HEALPix mask, from 0 (masked) to 1 (kept). Pixels missing from a map are masked too."""

    file: File | None = None
    """The mask. Leave it out to set only the taper around missing pixels."""
    taper_deg: Annotated[float, Field(ge=0, le=90), AS_NUMBER] | None = None
    """The width of a C2 taper around masked pixels; by default 192°/nside, at the coarser nside of
    map and mask.
    """


class Experiment(Section):
    """One study or one analysis of a map, under `experiments.<name>`."""

    nside: (
        Annotated[int, Field(ge=4, le=MAX_NSIDE), AS_WHOLE, AfterValidator(_power_of_two)] | None
    ) = None
    """The HEALPix resolution; by default the map's."""
    lmax: Multipole | None = None
    """The band limit of the sky and the model, at most 3·nside − 1. That is the default with a map,
    and 2·nside without.
    """
    spectrum: Spectrum
    """The sky's spectrum."""
    beam: Beam | None = None
    """The beam; none by default."""
    pixel_window: bool | None = None
    """Whether the signal is smoothed by the HEALPix pixel window; by default only with a map."""
    noise: Noise
    """The noise."""
    patches: Annotated[
        Annotated[
            list[Patch], Field(min_length=1, max_length=MAX_PATCHES), ONE_OR_MORE, Tag("<list>")
        ]
        | Annotated[Grid, Tag("<grid>")],
        Discriminator(
            lambda v: (
                "<grid>"
                if isinstance(v, Grid) or (isinstance(v, dict) and "lon" not in v)
                else "<list>"
            )
        ),
    ]
    """A list of patches, or a grid."""
    bins: Bins
    """The reported bins."""
    inputs: Inputs = Field(default_factory=Inputs)
    """The input multipoles."""
    estimators: Annotated[
        list[Annotated[Literal["gls", "likelihood"], ANY_CASE]],
        Field(min_length=1),
        ONE_OR_MORE,
        DISTINCT,
    ] = Field(default=["gls"])
    """Iterated least squares, the paper's likelihood, or both."""
    noise_covariance: Annotated[list[NoiseChoice], Field(min_length=1), ONE_OR_MORE, DISTINCT] = (
        Field(default=["analytic"])
    )
    """`analytic`, or numbers of noise simulations to take the noise terms from. Each is fitted to
    the same data.
    """
    patch_covariance: Annotated[Literal["full", "independent"], ANY_CASE] = "full"
    """Whether joint errors include the terms between patches, or leave them out as the paper does.
    """
    map: Map | None = None
    """An observed map."""
    cross_map: CrossMap | None = None
    """A second map."""
    mask: Mask | None = None
    """A mask."""
    remove_dipole: bool | None = None
    """Whether each patch's own monopole and dipole are fitted and removed; by default only with a
    map.
    """
    realisations: Annotated[int, Field(ge=0, le=MAX_REALISATIONS), AS_WHOLE] = 0
    """The number of simulated skies."""
    fixed_sky: bool = False
    """Give every realisation the first one's sky, so that only the noise varies."""
    batch_size: Count | None = None
    """Realisations or noise simulations to a job; by default up to 500. It changes no result."""

    @property
    def noises(self) -> list[Noise]:
        """The noise of each map."""
        return [self.noise, *([self.cross_map.noise or self.noise] if self.cross_map else [])]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.nside is None and self.map is None:
            raise ValueError("has no map to take nside from. Add nside.")
        if self.cross_map and (self.cross_map.file is None) != (self.map is None):
            raise ValueError(
                "map and cross_map.file go together. Give both, or neither for a study."
            )
        for noise in self.noises:
            if noise.correlated and ANALYTIC in self.noise_covariance:
                raise ValueError(
                    f"noise model {noise.model} is correlated between pixels, so it has no "
                    "analytic covariance. Set noise_covariance to a number of simulations, such "
                    "as [2000]."
                )
        if self.cross_map and self.noise.files and self.noises[1].files == self.noise.files:
            raise ValueError(
                "both maps would have the same noise files, so their noise would not be "
                "independent. Give cross_map.noise its own."
            )
        if all(noise.model == "none" for noise in self.noises) and self.noise_covariance != [
            ANALYTIC
        ]:
            raise ValueError(
                "there is no noise to simulate. Remove noise_covariance, or set a noise model."
            )
        return self


class Config(Section):
    """The top level."""

    outdir: File = Path("results")
    """The folder for results."""
    seed: Index = 1
    """The seed from which every realisation's is derived."""
    experiments: Annotated[dict[str, Experiment], Field(min_length=1)]
    """Experiments by name. A name starts with a letter or digit, and goes on with those, `_`, `-`
    and `.`.
    """
    compare: Annotated[list[str], ONE_OR_MORE, DISTINCT] = Field(default=[])
    """Experiments whose errors are drawn together, over their Cramér–Rao bounds, in `comparison/`.
    """
    paper: Paper | None = None
    """Draw the paper's figures from the experiments of `workflow/studies/paper.yaml`."""

    @field_validator("outdir")
    @classmethod
    def _plain(cls, outdir: Path) -> Path:
        if re.search(r"[{}\x00-\x1f]", str(outdir)):
            raise ValueError(
                "holds a brace or a control character, which Snakemake cannot take in a path. "
                "Choose another folder."
            )
        return outdir

    @model_validator(mode="after")
    def _names(self) -> Self:
        taken = {"report.html"} | {
            name for name, used in (("comparison", self.compare), ("paper", self.paper)) if used
        }
        for name in self.experiments:
            if not re.fullmatch(r"[^\W_][\w.-]{0,63}", name):
                raise ValueError(
                    f"the experiment name {name!r} is not allowed. Start with a letter or digit, "
                    "go on with those, _, - and ., and use at most 64."
                )
            if name.casefold() in taken:
                raise ValueError(
                    f"the experiment name {name!r} would share a folder with other results. "
                    "Rename it."
                )
            taken.add(name.casefold())
        for name in self.compare:
            if name not in self.experiments:
                raise ValueError(
                    f"compare names {name!r}, which is not an experiment. Use one of: "
                    f"{', '.join(self.experiments)}."
                )
        return self
