"""A map's file as the user names it, and what its header and the user's keys settle."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Literal

import numpy as np

from gaborcl._errors import InputError, log
from gaborcl._io import units
from gaborcl._io.car_file import CarFile, stokes_axis
from gaborcl._io.columns import choose_column, find_columns, has_column
from gaborcl._io.fits_file import keyword
from gaborcl._io.healpix_file import HealpixFile, open_map
from gaborcl._io.stored_column import Column
from gaborcl._io.streams import file_label
from gaborcl._sphere.car import CarImage
from gaborcl._sphere.geometry import Geometry
from gaborcl._sphere.healpix import Healpix
from gaborcl._types import Floats, Ints

Role = Literal["sky", "template", "mask", "noise"]

STOKES_NAMES = {
    "I": "t|i|temp|temperature|istokes|stokesi|intensity|signal|[it]map",
    "Q": "(stokes)?q(stokes|pol(ari[sz]ation)?|map)?",
    "U": "(stokes)?u(stokes|pol(ari[sz]ation)?|map)?",
}
_QQ = "qq.*|m11"
_NOT_SKY = ".*(mask|beam|hits?|nobs|cov|var|variance|weights?|rms|error)|[iqu]{2}|m[12]{2}"
_FRAMES = {
    "galactic": "G|GAL.*",
    "ecliptic": "E|ECL.*",
    "equatorial": "C|Q|EQ.*|CEL.*|ICRS|FK5|J2000",
}
_FRAME_KEYWORDS = ("COORDSYS", "COORD", "SKYCOORD", "COORDS", "COORDTYP", "COORDREF", "FRAME")
_ORDERINGS = {"RING": "ring", "NEST": "nested", "NESTED": "nested"}
_CONVENTIONS = {"cosmo": "COSMO.*|HEALPIX", "iau": "IAU.*"}
_CONVENTION_KEYWORDS = ("POLCCONV", "POLCONV", "POL_CONV")
_NO_UNIT = ("unknown", "none", "n/a", "na", "dimensionless")
PIXELS_AT_ONCE = 1 << 21
# A pixel is sampled by at most so many points each way.
_MOST_POINTS = 16
RESAMPLED = "and is resampled to"
_HOLDS = {1: "a temperature", 2: "a variance", -1: "an inverse rms", -2: "an inverse variance"}


def scaled_unseen(values: Floats) -> Ints:
    """Where UNSEEN stands, also after a change of unit or sign, or squaring.

    The bounds leave room for weights in K⁻², which are large but positive.
    """
    return np.asarray((values < -1e17) | (values > 1e23))


@dataclass(frozen=True)
class MapFile:
    """A HEALPix or CAR file and what the user says of it, under the keys that start with `key`.

    A `column` is a name, or a number from 0 that does not count a column of pixel indices.
    `stokes` are the parameters to be read from this file.
    """

    path: Path
    key: str
    column: str | int | Sequence[str | int] | None = None
    ordering: str | None = None
    unit: str | None = None
    hdu: str | int | None = None
    convention: str | None = None
    stokes: str = "I"
    role: Role = "sky"
    _said: set[str] = field(default_factory=set, init=False, compare=False, repr=False)

    def __str__(self) -> str:
        return file_label(self.path, self.key)

    def notice(self, text: str) -> None:
        """Warn of something in this file, once."""
        self._say(f"{self} {text}")

    def _say(self, sentence: str) -> None:
        if sentence not in self._said:
            self._said.add(sentence)
            log.warning("%s", sentence)

    @cached_property
    def file(self) -> HealpixFile | CarFile:
        of_noise = self.role == "noise"
        return open_map(
            self.path, str(self), key=self.key, hdu=self.hdu, suits=self._suits, of_noise=of_noise
        )

    @property
    def geometry(self) -> Geometry:
        return self.file.geometry

    @property
    def image(self) -> CarImage | None:
        """Where its pixels lie, if they are CAR's."""
        return self.file.image if isinstance(self.file, CarFile) else None

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.file.columns]

    @property
    def given_columns(self) -> list[str | int]:
        return [self.column] if isinstance(self.column, str | int) else list(self.column or [])

    def _suits(self, names: list[str]) -> bool:
        """Whether an extension with these columns could be the one that is meant."""
        if self.given_columns:
            return all(has_column(names, column) for column in self.given_columns)
        if self.role == "noise":
            return self.stokes == "I" or bool(find_columns(names, _QQ))
        return self.role == "mask" or len(find_columns(names, _NOT_SKY)) < len(names)

    def choose(self, wanted: str | int | None, obvious: str | None = None) -> Column:
        """The `wanted` column, or else the only one, or the only one whose name is `obvious`."""
        found = find_columns(self.names, obvious) if obvious else []
        number = choose_column(self.names, wanted, obvious=found, label=str(self), key=self.key)
        return self.file.columns[number]

    def read(self, column: Column, pixels: Ints, *, nested: bool = False) -> Floats:
        """The column at distinct RING pixels, or `nested` ones; NaN where it is missing."""
        if self.nested != nested:
            healpix = self.geometry
            assert isinstance(healpix, Healpix)
            pixels = healpix.to_ring(pixels) if nested else healpix.to_nested(pixels)
        values = self.file.read(column, pixels)
        if (unseen := scaled_unseen(values)).any():
            self.notice("holds what look like rescaled UNSEEN values, so they count as masked.")
            values[unseen] = np.nan
        return values

    def _sampler(
        self, read: Callable[..., Floats], geometry: Geometry
    ) -> tuple[int, Callable[[Ints], Floats]]:
        """How many of this file's values stand for a pixel of another `geometry`, and what gives
        them (pixels, that many).
        """
        own = self.geometry
        if (
            isinstance(own, Healpix)
            and isinstance(geometry, Healpix)
            and own.nside > geometry.nside
        ):
            children = (own.nside // geometry.nside) ** 2

            def of_children(pixels: Ints) -> Floats:
                fine = geometry.to_nested(pixels)[:, None] * children + np.arange(children)
                return read(fine.ravel(), nested=True).reshape(fine.shape)

            return children, of_children
        halvings = np.ceil(np.log2(geometry.pixel_size / own.pixel_size) - 0.1)
        per_side = int(np.clip(2**halvings, 1, _MOST_POINTS))

        def at_points(pixels: Ints) -> Floats:
            under = own.pixels_at(geometry.points(pixels, per_side))
            distinct, back = np.unique(under, return_inverse=True)
            return read(distinct, nested=False)[back].reshape(under.shape)

        return per_side**2, at_points

    def resampled(
        self,
        read: Callable[..., Floats],
        geometry: Geometry,
        pixels: Ints,
        coarsen: Callable[[Floats], Floats],
    ) -> Floats:
        """What `read(pixels, nested=…)` takes from this file, at the pixels of another `geometry`.

        A finer pixel has the value at its centre. `coarsen` takes (pixels, parts) to (pixels,).
        """
        if self.geometry == geometry or not len(pixels):
            return read(pixels, nested=False)
        target = str(geometry) if self.image else str(geometry).removeprefix("nside ")
        # With no key in it, this is one sentence for all the channels that share the file.
        self._say(f"{self.path} has {self.geometry} {RESAMPLED} {target}.")
        count, sample = self._sampler(read, geometry)
        step, values = max(1, PIXELS_AT_ONCE // count), np.empty(len(pixels))
        for first in range(0, len(pixels), step):
            values[first : first + step] = coarsen(sample(pixels[first : first + step]))
        return values

    def _settle(self, option: str, stated: str | None, configured: str | None) -> str | None:
        if stated and configured and stated != configured:
            raise InputError(
                f"{self} says that it is {stated}, but {self.key}{option} is {configured}. "
                "Remove the key, or correct the header."
            )
        return stated or configured

    def _stated(self, keywords: Sequence[str], meanings: dict[str, str]) -> str | None:
        """What these keywords agree on; `meanings` has a pattern for each."""
        found = {
            meaning: f"{name} = {text}"
            for name in keywords
            for meaning, pattern in meanings.items()
            if re.fullmatch(pattern, text := keyword(self.file.keywords, name))
        }
        if len(found) > 1:
            raise InputError(f"{self} has {' but '.join(found.values())}. Correct its header.")
        return next(iter(found), None)

    @property
    def nested(self) -> bool:
        if self.image:
            return False
        text = keyword(self.file.keywords, "ORDERING")
        if "UNIQ" in text:
            raise InputError(f"{self} is a multi-order map. Flatten it to one nside.")
        configured = _ORDERINGS.get((self.ordering or "").upper())
        if ordering := self._settle("ordering", _ORDERINGS.get(text), configured):
            return ordering == "nested"
        raise InputError(
            f"{self} does not state its pixel ordering. Set {self.key}ordering to ring or nested."
        )

    @property
    def frame(self) -> str | None:
        """Galactic, ecliptic or equatorial, or None if the file does not say."""
        stated = self._stated(_FRAME_KEYWORDS, _FRAMES)
        return stated or (self.file.frame if isinstance(self.file, CarFile) else None)

    @property
    def stated_convention(self) -> str | None:
        """Cosmo or iau, or None if neither the header nor the user says."""
        stated = self._stated(_CONVENTION_KEYWORDS, _CONVENTIONS)
        if stated is None and self.convention is None:
            if self.image and stokes_axis(self.file.keywords):
                raise InputError(
                    f"{self} has a STOKES axis but no POLCCONV, so pixell would flip its U and "
                    f"other codes would not. Set {self.key}convention to iau, as pixell assumes, "
                    "or to cosmo."
                )
            for name in _CONVENTION_KEYWORDS:
                if (text := keyword(self.file.keywords, name)).lower() not in ("", *_NO_UNIT):
                    raise InputError(
                        f"{self} has the unknown {name} = {text}. Set {self.key}convention to "
                        "cosmo or iau."
                    )
        return self._settle("convention", stated, self.convention)

    def microkelvin(self, stated: str, power: int = 1) -> float:
        """The µK in the unit on which the header's, `stated`, and the user's agree.

        The values are temperatures to the `power`. A plain temperature unit suits any power.
        """
        key = f"{self.key}unit"
        stated = "" if stated.lower() in _NO_UNIT else stated
        header, configured = units.parse(stated), units.parse(self.unit or "")
        if self.unit and not (configured and configured.power in (1, power)):
            raise InputError(
                f"{key} is {self.unit!r}, which does not suit {self}: it should hold "
                f"{_HOLDS[power]}. Use K, mK or uK."
            )
        kind = keyword(self.file.keywords, "TEMPTYPE").lower()
        if brightness := next(filter(units.needs_frequency, (stated, kind)), None):
            raise InputError(
                f"{self} is in {brightness} units. Convert it to thermodynamic temperature."
            )
        if units.is_depth(stated):
            raise InputError(
                f"{self} is in {stated}, a depth. Divide it by the width of a pixel, to give the "
                "noise of each."
            )
        if header and header.power not in (1, power):
            self.refuse_content(f"is in {stated}", header.power)
        if stated and not header:
            if not configured:
                raise InputError(
                    f"{self} has the unknown unit {stated!r}. Set {key} to K, mK or uK."
                )
            self.notice(f"has the unknown unit {stated!r} and is read as {self.unit}.")
        if header and configured and header.microkelvin != configured.microkelvin:
            raise InputError(
                f"{self} says that it is in {stated}, but {key} is {self.unit}. "
                "Remove the key, or correct the header."
            )
        if unit := header or configured:
            return unit.microkelvin
        raise InputError(f"{self} does not state its unit. Set {key} to K, mK or uK.")

    def compare_beam(self, fwhm_arcmin: float) -> None:
        """Give notice if the header states another FWHM, whichever unit that is in."""
        for name in ("FWHM", "BEAMSIZE"):
            stated = self.file.keywords.get(name)
            if not isinstance(stated, int | float) or stated <= 0:
                continue
            in_arcmin = np.array([stated, 60 * stated, 60 * np.degrees(stated)])
            if not np.isclose(fwhm_arcmin, in_arcmin, rtol=0.05).any():
                self.notice(
                    f"has {name} = {stated:g} in its header, but its beam is taken as "
                    f"{fwhm_arcmin:g} arcmin. Check beam."
                )

    def refuse_content(self, evidence: str, power: int) -> None:
        """The file holds temperatures to another `power` than was asked for."""
        kind = {2: "variance", -2: "inverse_variance"}.get(power)
        cure = f"Choose another {self.key}column."
        if self.role == "noise":
            cure = f"Set {self.key}kind to {kind}." if kind else "Give its inverse, as kind: rms."
        raise InputError(f"{self} {evidence}, so it holds {_HOLDS[power]}. {cure}")


def sign_of_u(sources: Sequence[MapFile], *, quiet: bool = False) -> int:
    """The factor that takes U to the COSMO convention, for the files that hold Q and U."""
    stated = {source.stated_convention for source in sources} - {None}
    if len(stated) > 1:
        raise InputError(
            f"{sources[0]} and {sources[-1]} state different conventions. Correct their headers."
        )
    if not stated and not quiet:
        sources[-1].notice(
            "does not state its polarisation convention, and is read as cosmo. See "
            f"{sources[-1].key}convention."
        )
    return -1 if "iau" in stated else 1


def check_frames(sources: Sequence[MapFile]) -> None:
    """Refuse files whose headers name different coordinate frames."""
    frames = {source.frame: source for source in sources}
    stated = [f"{source} is {frame}" for frame, source in frames.items() if frame]
    if len(stated) > 1:
        raise InputError(
            f"The coordinate frames differ: {' but '.join(stated)}. "
            "Rotate them to one frame, for example with healpy.Rotator."
        )
