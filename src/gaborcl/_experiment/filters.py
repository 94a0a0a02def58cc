"""From the `filter` sections of an experiment's channels to the recipes of their filters."""

import hashlib
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from gaborcl._config.channels import ChannelSettings
from gaborcl._config.filters import FilterSection, MatrixSection, PipelineSection
from gaborcl._config.section import Section
from gaborcl._errors import InputError
from gaborcl._estimators.joint.source_spectra import simulated_sources
from gaborcl._experiment.files import files_of
from gaborcl._experiment.settings import Settings
from gaborcl._io.matrix_file import MatrixLayout, matrix_elements, read_matrix
from gaborcl._io.pixel_order import PixelOrder
from gaborcl._sphere.car import CarImage
from gaborcl._sphere.geometry import Geometry
from gaborcl._sphere.healpix import Healpix
from gaborcl._survey.filters.fourier import FourierCut
from gaborcl._survey.filters.matrix import FilterMatrix
from gaborcl._survey.filters.pipeline import Pipeline, SkyPlan
from gaborcl._survey.filters.placing import FilterRecipe
from gaborcl._survey.foregrounds import Foregrounds


def seed_of(description: Any) -> int:
    """Skies of other spectra get other phases too, so a stale filtered copy cannot pass."""
    text = json.dumps(description, sort_keys=True)
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:4])


def plan_of(
    sections: Sequence[FilterSection | None], stokes: str, sources: Foregrounds | None, seed: int
) -> SkyPlan | None:
    """That of any pipelines among the channels' filters. A joint fit has `sources`."""
    counts = {section.pipeline.count for section in sections if section and section.pipeline}
    if len(counts) > 1:
        raise InputError("The channels' pipelines filter the same skies. Give them one count.")
    if not counts:
        return None
    return SkyPlan(stokes, counts.pop(), simulated_sources(sources, stokes) if sources else 0, seed)


def _layout(
    section: MatrixSection, key: str, geometry: Geometry, image: CarImage | None
) -> MatrixLayout:
    if (section.ordering == "car") != bool(image):
        choices = "car" if image else "ring or nested"
        raise InputError(
            f"{key}.matrix.ordering is {section.ordering}, but the pixels are {geometry}. Set it "
            f"to {choices}, for a matrix on those."
        )
    order = PixelOrder(geometry, section.ordering == "nested", image)
    return MatrixLayout(
        str(section.file), f"{key}.matrix.ordering", order, section.convention == "iau"
    )


def _pipeline(
    section: PipelineSection, key: str, plan: SkyPlan, image: CarImage | None = None
) -> Pipeline:
    reading = section.model_dump(include={"unit", "ordering", "convention", "check"})
    outputs, scans = str(Path(section.outputs).expanduser()), section.scans
    pattern = scans.pattern() if scans else None
    return Pipeline(plan, outputs, f"{key}.pipeline.", **reading, scans=pattern, image=image)


class FilterReader:
    """Makes the recipes of some channels. Those with one matrix share one copy of it."""

    def __init__(
        self, geometry: Geometry, image: CarImage | None, stokes: str, plan: SkyPlan | None
    ) -> None:
        self._geometry, self._image, self._stokes, self._plan = geometry, image, stokes, plan
        self._matrices: dict[MatrixSection, FilterMatrix] = {}

    def recipe(self, section: FilterSection | None, key: str) -> FilterRecipe | None:
        if section is None:
            return None
        if section.scans:
            return section.scans.pattern()
        if section.fourier:
            return FourierCut(section.fourier.lx, section.fourier.ly)
        if section.pipeline and self._plan:
            return _pipeline(section.pipeline, key, self._plan, self._image)
        assert section.matrix is not None
        if section.matrix not in self._matrices:
            layout = _layout(section.matrix, key, self._geometry, self._image)
            self._matrices[section.matrix] = read_matrix(section.matrix.file, self._stokes, layout)
        return self._matrices[section.matrix]


def sky_files(settings: Settings) -> list[Path]:
    """The files on which a pipeline's skies depend."""
    own = [[x.beam, x.transfer, x.bandpass] for x in settings.channels]
    return list(files_of([settings.config.spectrum, own]))


def sky_settings(settings: Settings) -> dict[str, Any]:
    """All else on which they depend. Bins, masks, patches and noise are not among it."""
    config = settings.config
    shown = {"beam", "transfer", "frequency_ghz", "bandpass"}

    def plain(value: Any) -> Any:
        is_section = isinstance(value, Section)
        return value.model_dump(mode="json", exclude_unset=True) if is_section else value

    geometry = settings.geometry
    pixels = geometry.nside if isinstance(geometry, Healpix) else repr(settings.image)
    foregrounds = plain(config.foregrounds) or {}
    foregrounds.pop("priors", None)
    return {
        "sky": [pixels, settings.lmax, config.stokes, plain(config.spectrum)],
        "pixel_window": settings.switched_on(config.pixel_window),
        "channels": [
            [x.name, {key: plain(getattr(x, key)) for key in sorted(shown)}]
            for x in settings.channels
        ],
        "foregrounds": [foregrounds, list(foregrounds.get("components", {}))],
    }


def sky_plan(settings: Settings, seed: int = 0) -> SkyPlan | None:
    """With no `seed`, it is good only for the names of the skies."""
    config = settings.config
    sources = config.foregrounds.model() if config.foregrounds else Foregrounds()
    sections = [channel.filter for channel in settings.channels]
    return plan_of(sections, config.stokes, sources if config.joint else None, seed)


def sky_outputs(settings: Settings) -> dict[str, Path]:
    """By the name of each sky of the pipelines, the file of its filtered copy."""
    plan = sky_plan(settings)
    outputs: dict[str, Path] = {}
    for channel in settings.channels:
        if plan and channel.filter and channel.filter.pipeline:
            pipeline = _pipeline(channel.filter.pipeline, channel.key("filter"), plan)
            outputs |= {name: Path(pipeline.output(name)) for name in plan.names(channel.name)}
    return outputs


def _without_paths(value: Any) -> Any:
    """A file that is moved must give the same skies."""
    if isinstance(value, dict):
        return {key: _without_paths(x) for key, x in value.items() if key != "file"}
    return [_without_paths(x) for x in value] if isinstance(value, list) else value


def read_filters(settings: Settings) -> list[FilterRecipe | None]:
    """Each channel's."""
    plan = None
    if settings.config.has_pipeline:
        contents = [hashlib.sha256(path.read_bytes()).hexdigest() for path in sky_files(settings)]
        plan = sky_plan(settings, seed_of([_without_paths(sky_settings(settings)), contents]))
    reader = FilterReader(settings.geometry, settings.image, settings.config.stokes, plan)
    return [reader.recipe(x.filter, x.key("filter")) for x in settings.channels]


def _matrix_of(channel: ChannelSettings) -> MatrixSection | None:
    return channel.filter.matrix if channel.filter else None


def stored_elements(settings: Settings) -> int:
    """Of those of the experiment's matrices that exist. It refuses one of the wrong size."""
    keys = {x: channel.key("filter") for channel in settings.channels if (x := _matrix_of(channel))}
    return sum(
        matrix_elements(
            x.file, settings.config.stokes, _layout(x, key, settings.geometry, settings.image)
        )
        for x, key in keys.items()
        if x.file.is_file()
    )
