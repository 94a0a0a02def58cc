"""The instruments' filters, under the config's rules."""

import csv
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gaborcl._api.instrument import Instrument
from gaborcl._api.layout import ArrayLayout
from gaborcl._config.filters import FilterSection
from gaborcl._config.load import parse_section
from gaborcl._errors import InputError
from gaborcl._experiment.filters import FilterReader, plan_of, seed_of
from gaborcl._experiment.pipeline_skies import LIST_FILE, check_filtered_skies, write_skies
from gaborcl._io.matrix_file import MatrixLayout, matrix_of
from gaborcl._survey.filters.matrix import FilterMatrix
from gaborcl._survey.filters.pipeline import Pipeline
from gaborcl._survey.filters.placing import FilterRecipe
from gaborcl._survey.foregrounds import Foregrounds
from gaborcl._survey.survey import Survey


def _pipeline_keys(instrument: Instrument) -> Mapping[str, Any] | None:
    keys = instrument.filter.get("pipeline") if _has_keys(instrument) else None
    return keys if isinstance(keys, Mapping) else None


def _has_keys(instrument: Instrument) -> bool:
    # One kind of sparse matrix is a dict too.
    return isinstance(instrument.filter, Mapping) and not hasattr(instrument.filter, "tocsr")


def _section(instrument: Instrument) -> FilterSection | None:
    if not _has_keys(instrument):
        return None
    keys = dict(instrument.filter)
    if pipeline := _pipeline_keys(instrument):
        keys["pipeline"] = {key: x for key, x in pipeline.items() if key != "folder"}
    return parse_section(FilterSection, keys, "filter")


def _matrix(instrument: Instrument, stokes: str) -> FilterMatrix:
    if not hasattr(instrument.filter, "tocsr"):
        raise InputError("filter is neither a SciPy sparse matrix nor a dict. Give one of those.")
    layout = MatrixLayout(
        "the filter matrix", "ordering", instrument._layout, instrument._layout.iau
    )
    return matrix_of(instrument.filter, stokes, layout)


def filters_of(
    instruments: Sequence[Instrument], stokes: str, sources: Foregrounds | None
) -> list[FilterRecipe | None]:
    """Each instrument's. A joint fit has `sources`."""
    sections = [_section(one) for one in instruments]
    layout, plan = instruments[0]._layout, plan_of(sections, stokes, sources, 0)
    reader = FilterReader(layout.geometry, layout.image, stokes, plan)
    matrices: dict[tuple[int, ArrayLayout], FilterMatrix] = {}
    found: list[FilterRecipe | None] = []
    for one, section in zip(instruments, sections, strict=True):
        if section is not None or one.filter is None:
            found.append(reader.recipe(section, "filter"))
            continue
        if (key := (id(one.filter), one._layout)) not in matrices:
            matrices[key] = _matrix(one, stokes)
        found.append(matrices[key])
    return found


def skies_folder(instruments: Sequence[Instrument]) -> Path | None:
    """That of any pipelines."""
    folders = {keys.get("folder") for keys in map(_pipeline_keys, instruments) if keys}
    if len(folders) > 1 or not all(isinstance(folder, str | Path) for folder in folders):
        raise InputError('Give every pipeline the same "folder", to which its skies are written.')
    return Path(str(folders.pop())).expanduser() if folders else None


def _written_seeds(folder: Path) -> dict[str, int]:
    """By the name of each sky in a folder's list."""
    try:
        with (folder / LIST_FILE).open(encoding="utf-8") as file:
            return {row["sky"]: int(row["seed"]) for row in csv.DictReader(file)}
    except (OSError, LookupError, TypeError, ValueError):
        return {}


def with_filtered_skies(survey: Survey, folder: Path) -> Survey:
    """The survey with a seed that follows its spectra, once its skies are written and checked."""
    assert survey.sky_plan is not None
    powers = np.abs(survey.sky_spectra * survey.beam_products)
    # Rounded, so that another machine's spectra still give the same skies.
    halves = [f"{x:.2e}" for half in np.array_split(powers, 2, -1) for x in half.sum(axis=-1).flat]
    plan = replace(survey.sky_plan, seed=seed_of([str(survey.geometry), survey.lmax, halves]))
    filters = tuple(replace(x, plan=plan) if isinstance(x, Pipeline) else x for x in survey.filters)
    survey = replace(survey, filters=filters)
    piped = [x.name for x in survey.channels if isinstance(survey.filter_of(x), Pipeline)]
    if _written_seeds(folder) != {name: plan.seed for x in piped for name in plan.names(x)}:
        try:
            write_skies(survey, folder)
        except OSError as error:
            raise InputError(
                f"Cannot write to {folder}: {error.strerror}. Choose another."
            ) from None
    check_filtered_skies(survey, folder)
    return survey
