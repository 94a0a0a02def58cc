"""An experiment's settings, with the defaults that depend on its files."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from gaborcl._config.channels import ChannelSettings
from gaborcl._config.experiment import Experiment
from gaborcl._config.patches import Window
from gaborcl._errors import InputError
from gaborcl._estimators.registry import METHODS, Method
from gaborcl._experiment.files import ChannelFiles, channel_files, files_of, map_files
from gaborcl._io.map_file import MapFile
from gaborcl._io.pixel_order import PixelOrder
from gaborcl._io.window_table import read_window_table
from gaborcl._resolution.needed_band_limit import WORTH_LOWERING
from gaborcl._sphere import directions
from gaborcl._sphere.car import Car, CarImage, observable_pixels
from gaborcl._sphere.geometry import Geometry
from gaborcl._sphere.healpix import Healpix
from gaborcl._survey import windows
from gaborcl._survey.bands import Bins, even_edges
from gaborcl._survey.cosmology import MODELS
from gaborcl._survey.mask import default_taper_deg
from gaborcl._types import Ints

# The CMB has little power beyond this ℓ, and CAMB is slow there.
_DAMPED_ABOVE = 2500


def _window(window: Window) -> windows.Window:
    if window.file is not None:
        theta, weight = read_window_table(window.file)
        return windows.Tabulated(theta_deg=tuple(theta), weight=tuple(weight))
    shape = {"gaussian": windows.Gaussian, "tophat": windows.TopHat, "adaptive": windows.Adaptive}
    made: windows.Window = shape[window.shape](
        **window.model_dump(exclude={"shape"}, exclude_unset=True)
    )
    return made


@dataclass(frozen=True)
class Settings:
    """An experiment as configured, and what follows from that."""

    config: Experiment

    @cached_property
    def channels(self) -> list[ChannelSettings]:
        return self.config.all_channels

    @cached_property
    def maps(self) -> dict[str, ChannelFiles]:
        """Each channel's maps, by its name."""
        stokes = self.config.stokes
        return {channel.name: channel_files(channel, stokes) for channel in self.channels}

    @property
    def observed(self) -> list[list[MapFile]]:
        """The files of each channel's map, or of each of its splits; empty for a study."""
        return [one for files in self.maps.values() for one in files.observed]

    @cached_property
    def templates(self) -> list[list[MapFile]]:
        """The files of each template."""
        return [
            map_files(section, f"templates[{n}]", section.file, self.config.stokes, "template")
            for n, section in enumerate(self.config.templates)
        ]

    @cached_property
    def mask(self) -> MapFile | None:
        mask = self.config.mask
        return map_files(mask, "mask", mask.file, "I", "mask")[0] if mask and mask.file else None

    @property
    def taper_deg(self) -> float:
        if self.config.mask and self.config.mask.taper_deg is not None:
            return self.config.mask.taper_deg
        geometries = [self.geometry, *([self.mask.geometry] if self.mask else [])]
        return max(map(default_taper_deg, geometries))

    @cached_property
    def files(self) -> list[Path]:
        """Every input file."""
        return list(files_of(self.config))

    @property
    def needed_lmax(self) -> int:
        """How far a file must reach. For a map, what lies above the bins may be extrapolated."""
        return self.bins.edges[-1] - 1 if self.config.observed else self.lmax

    @property
    def cosmology(self) -> dict[str, Any] | None:
        """The arguments of CAMB, unless the spectrum is from a file."""
        spectrum = self.config.spectrum
        return MODELS[spectrum.model] if spectrum.model else spectrum.camb

    @property
    def _car_images(self) -> list[CarImage]:
        """Of the maps and then the mask, as far as they exist."""
        files = [*(files[0] for files in self.observed), *([self.mask] if self.mask else [])]
        return [file.image for file in files if file.path.is_file() and file.image]

    @cached_property
    def geometry(self) -> Geometry:
        """The pixels. Configured CAR ones are shifted in longitude to meet a map or a mask."""
        if self.config.nside:
            return Healpix(self.config.nside)
        if self.config.car:
            stated = self.config.car.geometry()
            found = (image.geometry for image in self._car_images)
            return next((car for car in found if replace(car, shift=0.0) == stated), stated)
        if not (source := self.observed[0][0]).path.is_file():
            raise InputError(
                f"{source.path} is not a file. Check the path; it is relative to {Path.cwd()}. If "
                "a rule of yours makes it, set nside or car."
            )
        return source.geometry

    @cached_property
    def image(self) -> CarImage | None:
        """For CAR pixels, the rectangle of the map, or else of a mask on them, or else the sky."""
        if not isinstance(car := self.geometry, Car):
            return None
        return next((x for x in self._car_images if x.geometry == car), CarImage.whole(car))

    @property
    def map_size(self) -> int:
        """The number of pixels in a whole map."""
        return PixelOrder(self.geometry, image=self.image).size

    def region(self) -> Ints:
        """The pixels that may be observed."""
        return observable_pixels(self.geometry, self.image)

    @property
    def lmax(self) -> int:
        """The band limit that is modelled. A map has power above its bins, whatever was asked."""
        if self.config.observed:
            inputs = self.config.inputs
            last = max(self.bins.edges[-1] - 1, inputs.lmax or 0, *(inputs.ells or []))
            return self.geometry.modelled_limit(last)
        return self.config.lmax or self.geometry.sampled_limit

    @property
    def methods(self) -> list[Method]:
        return [METHODS[name] for name in self.config.estimators]

    @property
    def lowers_band_limit(self) -> bool:
        """Whether a map is modelled only as far as its bins need. An estimator that reads pixels
        weighs every multipole that they hold, and a filter carries power far in ℓ.
        """
        reads_pixels = any(method.reads_pixels for method in self.methods)
        needs_all = reads_pixels or self.config.filtered
        return self.config.observed and self.lmax >= WORTH_LOWERING and not needs_all

    @property
    def camb_lmax(self) -> int:
        """How far CAMB computes. Under a map, the faint rest is continued smoothly."""
        if not self.config.observed:
            return self.lmax
        last = max(
            self.bins.edges[-1], self.config.inputs.lmax or 0, *(self.config.inputs.ells or [])
        )
        return min(self.lmax, max(_DAMPED_ABOVE, 3 * last // 2))

    def switched_on(self, option: bool | None) -> bool:
        """`pixel_window` and `remove_dipole` are on by default with a map only."""
        return self.config.observed if option is None else option

    @cached_property
    def bins(self) -> Bins:
        bins = self.config.bins
        top = bins.lmax or self.config.lmax or self.geometry.sampled_limit
        edges = bins.edges or even_edges(bins.count or 1, bins.lmin, top)
        return Bins(edges=tuple(edges), shape=bins.shape)

    @cached_property
    def patches(self) -> list[windows.Patch]:
        """The patches, before the mask thins a grid. A footprint is at most the whole sky."""
        patches = self.config.patches
        if isinstance(patches, str):
            return [windows.Patch(lon=0, lat=90, window=windows.Adaptive(radius_deg=180))]
        if isinstance(patches, list):
            return [windows.Patch(lon=p.lon, lat=p.lat, window=_window(p.window)) for p in patches]
        window = _window(patches.window)
        centres = np.transpose(directions.even_grid(patches.grid)).tolist()
        return [windows.Patch(lon=lon, lat=lat, window=window) for lon, lat in centres]

    @property
    def simulations(self) -> list[int]:
        """The numbers of noise simulations that are asked for."""
        return sorted(n for n in self.config.noise_covariance if isinstance(n, int))

    @property
    def missing(self) -> list[Path]:
        """The input files that do not exist."""
        return [path for path in self.files if not path.is_file()]
