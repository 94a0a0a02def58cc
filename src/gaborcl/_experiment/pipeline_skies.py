"""The skies that a pipeline filters: writing them, and reading and checking what comes back."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gaborcl._errors import InputError
from gaborcl._estimators.joint.source_spectra import source_skies_cl
from gaborcl._io import maps
from gaborcl._io.map_file import MapFile
from gaborcl._io.results import write_results
from gaborcl._io.sky_file import laid_out, write_sky
from gaborcl._moments.linalg import ratio
from gaborcl._progress import progress
from gaborcl._resolution.instrument import on_survey
from gaborcl._simulation.shells import Shells
from gaborcl._simulation.simulate import Simulator, SkyReader
from gaborcl._sphere.car import observable_pixels
from gaborcl._survey.fields import field_of
from gaborcl._survey.filters.copies import Copies
from gaborcl._survey.filters.pipeline import Pipeline, SkyId
from gaborcl._survey.survey import Survey
from gaborcl._types import Floats

LIST_FILE = "list.csv"
# A sky is compared with its copy on at most so many pixels.
_COMPARED_PIXELS = 30_000
_SKIES_AT_ONCE = 4


def _pipelines(survey: Survey) -> dict[int, Pipeline]:
    """By the number of its channel."""
    each = (survey.filter_of(channel) for channel in survey.channels)
    return {number: own for number, own in enumerate(each) if isinstance(own, Pipeline)}


def _groups(survey: Survey) -> Iterator[list[SkyId]]:
    assert survey.sky_plan is not None
    groups = survey.sky_plan.groups()
    return progress(groups, len(groups), "skies, group")


def _unfiltered(simulator: Simulator, group: list[SkyId]) -> Iterator[tuple[SkyId, Floats]]:
    """Each sky of a group as the channels receive it: (channels, Stokes parameters, pixels)."""
    survey, (kind, _, number, component) = simulator.survey, group[0]
    for start in range(0, len(group), _SKIES_AT_ONCE):
        some = group[start : start + _SKIES_AT_ONCE]
        columns = [sky.index for sky in some]
        if kind == "whole":
            drawn = simulator.skies(columns)
        elif kind == "source":
            drawn = simulator.common_skies(source_skies_cl(survey)[number], columns, number)
        else:
            row, beams = survey.components.index(component), simulator.shells.beam_of
            each = (simulator.shell_skies(number, row, beam, columns) for beam in beams)
            drawn = np.array([simulator.unfiltered(one) for one in each])
        yield from zip(some, np.moveaxis(drawn, -1, 0), strict=True)


def _listed(survey: Survey, sky: SkyId, channel: int) -> dict[str, Any]:
    """Its row of the list."""
    pipeline, name = _pipelines(survey)[channel], sky.name(survey.channels[channel].name)
    ells = np.arange(2, survey.lmax + 1)
    if sky.kind == "shell":
        ells = np.arange(survey.lmax + 1)[Shells.of(survey).ells(sky.number)]
    elif sky.kind == "source":
        ells = np.flatnonzero(source_skies_cl(survey)[sky.number].any(axis=0))
    return {
        "sky": name,
        "channel": survey.channels[channel].name,
        "kind": sky.kind,
        "components": sky.component or survey.components,
        "lmin": ells[0],
        "lmax": ells[-1],
        "seed": pipeline.plan.seed,
        "output": pipeline.output(name),
    }


def write_skies(survey: Survey, folder: Path) -> None:
    """Every sky on all the pixels, and last their list."""
    image = next(iter(_pipelines(survey).values())).image
    everywhere = replace(survey, pixels=observable_pixels(survey.geometry, image))
    simulator, rows = Simulator(everywhere, 0, filtering=False), []
    for group in _groups(survey):
        for sky, drawn in _unfiltered(simulator, group):
            for channel in _pipelines(survey):
                rows.append(_listed(survey, sky, channel))
                values = laid_out(drawn[channel], everywhere.pixels, survey.geometry, image)
                write_sky(folder / f"{rows[-1]['sky']}.fits", values, survey.stokes, image)
    write_results(folder / LIST_FILE, rows)


def _output(survey: Survey, channel: int, sky: SkyId) -> Path:
    return Path(_pipelines(survey)[channel].output(sky.name(survey.channels[channel].name)))


def filtered_skies(survey: Survey) -> SkyReader:
    def read(channel: int, sky: SkyId) -> Floats:
        own = _pipelines(survey)[channel]
        reading: dict[str, Any] = {
            "unit": own.unit,
            "ordering": own.ordering,
            "convention": own.convention,
        }
        file = MapFile(_output(survey, channel, sky), own.key, stokes=survey.stokes, **reading)
        if file.geometry != survey.geometry:
            raise InputError(
                f"{file} has {file.geometry}, but its sky has {survey.geometry}. Filter the sky "
                "on its own pixels."
            )
        values = maps.read_sky([file], survey.pixels, quiet=True)
        return on_survey(values, survey, str(file), "Give a mask that leaves them out.")

    return read


def _check_present(survey: Survey, folder: Path) -> None:
    skies = [sky for group in _groups(survey) for sky in group]
    outputs = [_output(survey, channel, sky) for channel in _pipelines(survey) for sky in skies]
    if missing := [path for path in outputs if not path.is_file()]:
        raise InputError(
            f"Filter the skies in {folder} with your pipeline, write each where {LIST_FILE} says, "
            f"and run again: {len(missing)} of {len(outputs)} are missing, such as {missing[0]}."
        )


def _depth(survey: Survey, channel: int) -> Floats:
    """1/σ of each pixel, or 1 if there is no noise."""
    variance = survey.fields[-1].variance(survey.channels[channel].variance)
    return np.sqrt(ratio(np.ones(1), variance))


def check_filtered_skies(survey: Survey, folder: Path) -> None:
    """Refuse filtered copies of the skies in `folder` that are missing or wrong."""
    _check_present(survey, folder)
    simulator, read = Simulator(survey, 0, filtering=False), filtered_skies(survey)
    seen = np.flatnonzero(survey.mask.all(axis=0))
    compared = seen[:: len(seen) // _COMPARED_PIXELS + 1]
    for group in _groups(survey):
        drawn = np.array([x[..., compared] for _, x in _unfiltered(simulator, group)])
        component = group[0].component
        fields = [field_of(survey.stokes, component)] if component else survey.fields
        for channel, pipeline in _pipelines(survey).items():
            filtered = np.array([read(channel, sky)[:, compared] for sky in group])
            depth = _depth(survey, channel)[compared]
            names = [str(_output(survey, channel, sky)) for sky in group]
            copies = Copies(drawn[:, channel] * depth, filtered * depth, names, pipeline.key)
            if pipeline.check:
                copies.check(fields, whole=group[0].kind == "whole")
