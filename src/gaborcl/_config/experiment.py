"""An experiment in the config: its keys, and how they must agree."""

import re
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from gaborcl._config.calibration import Uncertainties
from gaborcl._config.car import CarSection
from gaborcl._config.channel_checks import (
    check_filters,
    check_maps,
    check_noise,
    check_splits,
    check_stokes,
    check_uncertainties,
)
from gaborcl._config.channels import Channels, ChannelSection, ChannelSettings
from gaborcl._config.filters import FilterSection
from gaborcl._config.foregrounds import ForegroundsSection
from gaborcl._config.instrument import Beam, Transfer
from gaborcl._config.maps import CrossMap, Map, Mask, Template
from gaborcl._config.multipoles import BinsSection, Inputs
from gaborcl._config.noise import Noise
from gaborcl._config.patches import FOOTPRINT, Grid, Patches
from gaborcl._config.section import (
    ANY_CASE,
    AS_NUMBER,
    AS_WHOLE,
    DISTINCT,
    ONE_OR_MORE,
    Count,
    Multipole,
    Positive,
    Section,
    Width,
)
from gaborcl._config.spectrum import Spectrum
from gaborcl._config.splits import Nulls, SplitsKey
from gaborcl._estimators.interface import Situation
from gaborcl._estimators.registry import METHODS, check_suits
from gaborcl._moments.probe_run import ACCURACY, FINEST, ROUGHEST
from gaborcl._survey.fields import SPECTRA, Stokes
from gaborcl._survey.pairing import Pairing

MAX_NSIDE = 16384
MAX_REALISATIONS = 10_000_000
MAX_TEMPLATES = 200
ANALYTIC = "analytic"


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


def _stokes(value: Any) -> Any:
    letters = value if isinstance(value, list | tuple) else [value]
    return "".join(map(str, letters)).strip().upper()


def _auto_or_switch(value: Any) -> Any:
    word = str(value).strip().lower()
    if word in ("true", "yes", "on", "false", "no", "off"):
        return word in ("true", "yes", "on")
    if word != "auto":
        raise ValueError(f"{value!r} is not a choice. Use auto, true or false.")
    return word


def _parameter(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z]\w{0,63}(\.[A-Za-z]\w{0,63})?", name, re.ASCII):
        raise ValueError(
            f"{name!r} is not a parameter's name. Use r, lensing, amplitude or an argument of "
            "camb.set_params."
        )
    return name.lower() if name.lower() in ("r", "lensing", "amplitude") else name


def _upper(value: Any) -> Any:
    return value.strip().upper() if isinstance(value, str) else value


_Spectra = Annotated[
    list[Annotated[Literal["TT", "TE", "EE", "BB", "TB", "EB"], BeforeValidator(_upper)]],
    ONE_OR_MORE,
    DISTINCT,
]
NoiseChoice = Annotated[Literal["analytic"] | int, BeforeValidator(_noise_choice)]
if TYPE_CHECKING:
    EstimatorName = str
else:
    EstimatorName = Literal[*METHODS]
_Parameter = Annotated[str, AfterValidator(_parameter)]


class Sacc(Section):
    """A SACC file for likelihood codes, with values and windows in one quantity."""

    quantity: Annotated[Literal["dl", "cl"], ANY_CASE]
    """D_ℓ, as MFLike takes, or C_ℓ, as BBPower does."""
    frequency_ghz: Positive | None = None
    """The frequency that the file gives its tracers."""
    coadded: bool = False
    """Write the spectra between `map` and `cross_map` as those of one map, as BBPower takes splits.
    """


class Experiment(Section):
    """One study or one analysis of a map, under `experiments.<name>`."""

    nside: (
        Annotated[int, Field(ge=4, le=MAX_NSIDE), AS_WHOLE, AfterValidator(_power_of_two)] | None
    ) = None
    """The HEALPix resolution; by default the map's."""
    car: CarSection | None = None
    """[CAR pixels](car.md), in place of `nside`; by default the map's."""
    lmax: Multipole | None = None
    """The band limit of the sky and the model, at most 3·nside − 1; by default 2·nside. With a map
    the model always reaches 3·nside − 1, and this only sets where the bins end by default.
    [CAR maps](car.md#the-band-limit) gives the limits for those pixels.
    """
    stokes: Annotated[Stokes, BeforeValidator(_stokes)] = "I"
    """`I` gives TT. `QU` gives EE, BB and EB. `IQU` gives TT, TE, EE, BB, TB and EB."""
    spectrum: Spectrum
    """The sky's spectrum."""
    beam: Beam | None = None
    """The beam; none by default."""
    transfer: Transfer | None = None
    """An isotropic filter that the signal has passed through; none by default."""
    filter: FilterSection | None = None
    """The map-maker's filter, in place of `transfer`. It may turn E into B; none by default."""
    pixel_window: bool | None = None
    """Whether the signal is smoothed by the pixel window; by default only with a map."""
    noise: Noise = Field(default_factory=Noise)
    """The noise. It is required, unless every channel has its own."""
    channels: Channels | None = None
    """Up to 32 frequencies, by name; by default one. A name has letters from A to Z,
    digits, `_` and `-`.
    """
    auto_spectra: bool = True
    """Whether a channel's spectrum with itself is used. Without them, no noise is subtracted."""
    foregrounds: ForegroundsSection | None = None
    """The foregrounds that the `channels` see; none by default."""
    patches: Patches
    """A list of patches, a grid, or `footprint`: all that the mask and the noise map leave, as one
    patch with adaptive weights.
    """
    bins: BinsSection
    """The reported bins."""
    inputs: Inputs = Field(default_factory=Inputs)
    """The input multipoles."""
    estimators: Annotated[
        list[Annotated[EstimatorName, ANY_CASE]],
        Field(min_length=1),
        ONE_OR_MORE,
        DISTINCT,
    ] = Field(default=["gls"])
    """Least squares, the paper's likelihood (for temperature only), and the optimal quadratic
    estimator.
    """
    purify: bool = True
    """Whether `gls` takes pure B modes."""
    same_weights: bool = False
    """Whether E takes the pixel weights of B, so that both see the same sky."""
    error_bound: Annotated[Literal["auto"] | bool, BeforeValidator(_auto_or_switch)] = "auto"
    """Whether the Cramér–Rao bound is also computed under masks and uneven noise; with `auto`,
    where that is quick.
    """
    noise_covariance: Annotated[list[NoiseChoice], Field(min_length=1), ONE_OR_MORE, DISTINCT] = (
        Field(default=["analytic"])
    )
    """`analytic`, or numbers of noise simulations to take the noise terms from. Each is fitted to
    the same data.
    """
    noise_covariance_from: Annotated[Literal["scatter", "pairs"], ANY_CASE] = "scatter"
    """How noise simulations give the covariance: by their `scatter`, as in the paper, or by the
    cross-spectra of their `pairs`, which needs only about 100 of them if they are Gaussian. Several
    pairs of channels always use `pairs`.
    """
    error_accuracy: Annotated[float, Field(ge=FINEST, le=ROUGHEST), AS_NUMBER] = ACCURACY
    """The fraction of itself to which each `gls` error is found, where no formula gives it."""
    patch_covariance: Annotated[Literal["full", "independent"], ANY_CASE] = "full"
    """Whether errors include the terms between patches, or leave them out as the paper does.
    """
    map: Map | None = None
    """An observed map."""
    splits: SplitsKey | None = None
    """In place of `map`, 2 to 16 maps with independent noise, each a path or a section. In a study
    it is their number. `noise` describes their mean.
    """
    nulls: Nulls = Field(default={})
    """Null tests by name, each as two groups of splits, such as `{day_night: [[0, 1], [2, 3]]}`; by
    default every two splits against the rest.
    """
    blind: _Spectra = Field(default=[])
    """The spectra of the maps that no result may show."""
    uncertainties: Uncertainties | None = None
    """The uncertainties of each channel's calibration; none by default."""
    cross_map: CrossMap | None = None
    """A second map."""
    mask: Mask | None = None
    """A mask."""
    templates: Annotated[list[Template], Field(max_length=MAX_TEMPLATES), ONE_OR_MORE] = Field(
        default=[]
    )
    """Maps of contaminants, whose amplitudes are removed."""
    remove_dipole: bool | None = None
    """Whether each patch's own monopole and dipole are fitted and removed; by default only with a
    map.
    """
    realisations: Annotated[int, Field(ge=0, le=MAX_REALISATIONS), AS_WHOLE] = 0
    """The number of simulated skies."""
    fixed_sky: bool = False
    """Give every realisation the first one's sky, so that only the noise varies."""
    batch_size: Count | None = None
    """Realisations or noise simulations to a job; by default up to 512. It changes no result."""
    parameters: Annotated[list[_Parameter], ONE_OR_MORE, DISTINCT] = Field(default=[])
    """What to fit to the band powers: `r`, `lensing`, `amplitude`, or arguments of
    `camb.set_params`.
    """
    priors: dict[_Parameter, Width] = Field(default={})
    """The widths of Gaussian priors on `parameters`, about their configured values."""
    fitted_spectra: Annotated[_Spectra, Field(min_length=1)] | None = None
    """The spectra that `parameters` and the fit of the foregrounds use; by default all."""
    sweep: dict[str, Annotated[list[Any], Field(min_length=1), ONE_OR_MORE]] = Field(default={})
    """Dotted keys of this experiment, each with a list of values, as in
    `{noise.uk_arcmin: [1, 2]}`. A forecast is made for every combination. Keys joined by
    commas move together, and take lists of values, as in
    `{'patches.0.window.radius_deg, noise.uk_arcmin': [[10, 1], [20, 2]]}`.
    """
    sacc: Sacc | None = None
    """The form of the SACC file; by default, values in D_ℓ with windows on C_ℓ."""

    @property
    def keeps_noise_maps(self) -> bool:
        """Whether the noise simulations are kept, for the spectra between every two of them."""
        return self.noise_covariance_from == "pairs" or self.joint

    @property
    def all_channels(self) -> list[ChannelSettings]:
        """Every channel, whether written under `channels`, as `cross_map`, or at the top."""
        if self.channels:
            return [
                self._channel(name, f"channels.{name}.", section)
                for name, section in self.channels.items()
            ]
        keys = ("beam", "transfer", "filter", "noise", "map", "splits")
        own = {key: getattr(self, key) for key in keys}
        first = ChannelSettings(
            name="map", uncertainties=self.uncertainties or Uncertainties(), **own
        )
        if (cross := self.cross_map) is None:
            return [first]
        section = ChannelSection(
            beam=cross.beam, transfer=cross.transfer, filter=cross.filter, map=cross.as_map()
        )
        second = self._channel("cross_map", "cross_map.", section)
        if cross.noise:
            # Unlike a channel's, it stands alone.
            second = replace(second, noise=cross.noise, inherited=second.inherited - {"noise"})
        return [first, second]

    def _channel(self, name: str, prefix: str, section: ChannelSection) -> ChannelSettings:
        shared = ("beam", "transfer", "filter", "noise", "splits")
        return ChannelSettings(
            name=name,
            beam=section.beam or self.beam,
            transfer=section.transfer or self.transfer,
            filter=section.filter or self.filter,
            noise=section.noise.over(self.noise) if section.noise else self.noise,
            map=section.map,
            splits=section.splits or self.splits,
            uncertainties=(section.uncertainties or Uncertainties()).over(self.uncertainties),
            frequency_ghz=section.frequency_ghz,
            bandpass=section.bandpass,
            foreground_map=section.foreground_map,
            prefix=prefix,
            inherited=frozenset(key for key in shared if getattr(section, key) is None),
        )

    @property
    def noises(self) -> list[Noise]:
        """The noise of each channel."""
        return [channel.noise for channel in self.all_channels]

    @property
    def observed(self) -> bool:
        """Whether there are maps to analyse."""
        return any(channel.observed for channel in self.all_channels)

    @property
    def has_splits(self) -> bool:
        return any(channel.splits for channel in self.all_channels)

    @property
    def most_splits(self) -> int:
        """Of any channel; 0 if none has splits."""
        return max(channel.split_count for channel in self.all_channels)

    @property
    def is_uncertain(self) -> bool:
        """Whether any channel's calibration is fitted."""
        return any(channel.uncertainties.stated for channel in self.all_channels)

    @property
    def unfitted_spectra(self) -> tuple[str, ...]:
        every = SPECTRA[self.stokes]
        return tuple(name for name in every if name not in (self.fitted_spectra or every))

    @property
    def filtered(self) -> bool:
        return any(channel.filter for channel in self.all_channels)

    @property
    def has_pipeline(self) -> bool:
        return any(channel.filter and channel.filter.pipeline for channel in self.all_channels)

    @property
    def with_auto_spectra(self) -> bool:
        """Whether each channel's spectrum with itself is measured."""
        return self.auto_spectra and self.cross_map is None

    @property
    def pairing(self) -> Pairing:
        return Pairing(self.stokes, len(self.all_channels), self.with_auto_spectra)

    @property
    def joint(self) -> bool:
        """Whether there are several pairs of channels to fit together, or more than the CMB."""
        has_maps = any(channel.foreground_map for channel in self.all_channels)
        has_more = self.foregrounds is not None or has_maps or self.is_uncertain
        return len(self.pairing.channel_pairs) > 1 or has_more

    @property
    def patch_count(self) -> int:
        """Before any mask thins a grid."""
        if self.patches == FOOTPRINT:
            return 1
        return self.patches.grid if isinstance(self.patches, Grid) else len(self.patches)

    @property
    def may_be_masked(self) -> bool:
        """Whether any of the user's files can take pixels or modes away."""
        noise_files = any(noise.file or noise.files for noise in self.noises)
        own_files = bool(self.mask or self.observed or self.templates or self.filtered)
        return own_files or noise_files or self.patches == FOOTPRINT

    @property
    def situation(self) -> Situation:
        overlaps = self.patch_count > 1 and self.patch_covariance == "full"
        filters = [channel.filter for channel in self.all_channels]
        return Situation(
            stokes=self.stokes,
            joint=self.joint,
            footprint=self.patches == FOOTPRINT,
            noise_spectrum=any(noise.spectrum for noise in self.noises),
            splits=self.has_splits,
            ideal=not (overlaps or self.may_be_masked),
            filtered=self.filtered,
            hidden=any(x and x.pipeline and not x.pipeline.scans for x in filters),
            patches=self.patch_count,
            only_simulated_noise=ANALYTIC not in self.noise_covariance,
        )

    @model_validator(mode="after")
    def _suits_splits(self) -> Self:
        if self.channels and isinstance(self.splits, list):
            raise ValueError("has both channels and a list of splits. Give each channel its own.")
        if self.has_splits and not self.with_auto_spectra:
            key = "cross_map" if self.cross_map else "auto_spectra"
            raise ValueError(f"splits are crossed already. Remove {key}.")
        is_simulated = any(noise.must_be_simulated for noise in self.noises)
        if self.has_splits and (is_simulated or self.noise_covariance != [ANALYTIC]):
            raise ValueError(
                "splits measure their own noise, so they take no simulations of it. Remove "
                "noise_covariance, and give noise a model that is a rough guess."
            )
        check_splits(self.all_channels, self.nulls)
        return self

    @model_validator(mode="after")
    def _suits_spectra(self) -> Self:
        every, channels = SPECTRA[self.stokes], self.all_channels
        for key, names in (("blind", self.blind), ("fitted_spectra", self.fitted_spectra or [])):
            if absent := [name for name in names if name not in every]:
                raise ValueError(
                    f"{key} names {absent[0]}, but stokes {self.stokes} gives only "
                    f"{', '.join(every)}. Choose from those."
                )
        check_uncertainties(channels, self.stokes, foregrounds=self.foregrounds is not None)
        if "EB" in self.unfitted_spectra and any(x.uncertainties.angle_deg for x in channels):
            raise ValueError("it is EB that measures an angle. Add it to fitted_spectra.")
        if self.same_weights and self.stokes == "I":
            raise ValueError("same_weights is for E and B. Set stokes to QU or IQU, or remove it.")
        return self

    @model_validator(mode="after")
    def _channels_agree(self) -> Self:
        if self.channels and (self.map or self.cross_map):
            key = "map" if self.map else "cross_map"
            raise ValueError(f"has both channels and {key}. Give each channel its own map.")
        if self.cross_map and (self.cross_map.file is None) != (self.map is None):
            raise ValueError(
                "map and cross_map.file go together. Give both, or neither for a study."
            )
        if self.cross_map and self.auto_spectra and "auto_spectra" in self.model_fields_set:
            raise ValueError(
                "cross_map measures the cross-spectrum alone. For auto_spectra too, write the two "
                "maps as channels."
            )
        channels = self.all_channels
        if not self.auto_spectra and len(channels) == 1:
            raise ValueError(
                "auto_spectra is false, which leaves one channel nothing to measure. Add channels, "
                "or remove the key."
            )
        if self.channels:
            check_maps(channels)
        if self.nside and self.car:
            raise ValueError("has both nside and car. Keep one.")
        if not (self.nside or self.car or self.observed):
            raise ValueError("has no map to take nside from. Add nside, or car.")
        check_noise(channels)
        check_filters(channels)
        return self

    @model_validator(mode="after")
    def _suits_foregrounds(self) -> Self:
        if self.foregrounds is None:
            return self
        for channel in self.all_channels:
            if not (channel.frequency_ghz or channel.bandpass):
                cure = f"Give the channel {channel.name}" if self.channels else "Add channels with"
                raise ValueError(
                    f"there is no frequency at which to see the foregrounds. {cure} a "
                    "frequency_ghz or a bandpass."
                )
        self.foregrounds.model().check(self.stokes)
        return self

    @model_validator(mode="after")
    def _suits_estimators(self) -> Self:
        situation = self.situation
        for name in self.estimators:
            check_suits(name, situation)
        if self.error_bound is True and (beyond := situation.beyond_white_maps):
            raise ValueError(f"the Cramér–Rao bound cannot take {beyond}. Remove error_bound.")
        return self

    @model_validator(mode="after")
    def _suits_noise_covariance(self) -> Self:
        for noise in self.noises:
            if noise.must_be_simulated and ANALYTIC in self.noise_covariance:
                raise ValueError(
                    f"noise model {noise.model} is correlated between pixels, so it has no "
                    "analytic covariance. Set noise_covariance to a number of simulations, such "
                    "as [2000]."
                )
        simulates = self.noise_covariance != [ANALYTIC]
        is_stated = "noise_covariance_from" in self.model_fields_set
        if simulates and self.joint and is_stated and self.noise_covariance_from == "scatter":
            raise ValueError(
                "several pairs of channels have too many spectra for noise_covariance_from: "
                "scatter. Remove that key."
            )
        if simulates and all(noise.model == "none" for noise in self.noises):
            raise ValueError(
                "there is no noise to simulate. Remove noise_covariance, or set a noise model."
            )
        return self

    @model_validator(mode="after")
    def _suits_stokes(self) -> Self:
        stokes = self.stokes
        check_stokes(self.all_channels, stokes)
        column = self.spectrum.column
        if stokes != "I" and isinstance(column, int | str):
            raise ValueError(
                f"spectrum.column is one column, but stokes {stokes} needs several. Write it like "
                "{TT: 0, EE: 1, BB: 2, TE: 3}, or leave it out to find them by name."
            )
        return self

    @model_validator(mode="after")
    def _suits_parameters(self) -> Self:
        for name, width in self.priors.items():
            if name not in self.parameters:
                raise ValueError(
                    f"priors names {name}, which is not among the parameters. Add it there, or "
                    "use foregrounds.priors for a foreground's."
                )
            if not width:
                raise ValueError(f"priors.{name} is 0. To fix it, leave it out of parameters.")
        for name in self.parameters:
            if self.spectrum.file and name != "amplitude":
                raise ValueError(
                    f"parameters names {name}, but a spectrum from a file has only an amplitude. "
                    "Use spectrum.model or spectrum.camb."
                )
            if name == "lensing" and self.stokes == "I":
                raise ValueError(
                    "parameters names lensing, which changes only BB. Set stokes to QU or IQU."
                )
        return self
