"""Maps, templates and masks, read at the pixels that the patches need.

`pixels` are sorted and distinct, in RING order for HEALPix; given none, a reader checks the header
alone. A map is one file, or a file for each Stokes parameter.
"""

import re
from collections.abc import Sequence

import numpy as np

from gaborcl._errors import InputError
from gaborcl._io import units
from gaborcl._io.columns import find_columns, list_columns
from gaborcl._io.fits_file import switch
from gaborcl._io.map_file import STOKES_NAMES, MapFile, sign_of_u
from gaborcl._io.stored_column import Column
from gaborcl._sphere.geometry import Geometry
from gaborcl._types import Floats, Ints

_UNNAMED = r"(col(umn)?|field|map|unknown|f)?\d*"
_NO_SKY = "n?hits?|nobs|mask|weights?|ivar|rms|variance|[iqu]{2}cov|.*(?<!un)(?<!de)weighted.*"
_ENOUGH_FOR_BOTH_SIGNS = 100
_BY_COUNT = {1: "I", 2: "QU", 3: "IQU"}
# Smoothing in harmonic space rings by about this much.
_MASK_ROUNDING = 0.01


def _is_in_stokes_order(source: MapFile) -> bool:
    """Whether the columns are unnamed, and nothing says that they are not (I,) Q and U."""
    count = len(source.names)
    unnamed = len(find_columns(source.names, _UNNAMED)) == count
    return unnamed and count in _BY_COUNT and switch(source.file.keywords, "POLAR") is not False


def _check_is_sky(source: MapFile, column: Column) -> None:
    """Refuse a column that, by its file's own account, is not a plain map of the sky."""
    if switch(source.file.keywords, "WEIGHTED"):
        raise InputError(
            f"{source} has WEIGHTED = T, so it holds the map times its weights. Solve for the map, "
            "and save that without the keyword."
        )
    is_named_weighted = re.search(r"_wmap\.fits(\.gz)?$", source.path.name)
    if source.image and is_named_weighted and not source.given_columns:
        raise InputError(
            f"{source} is named like sotodlib's map times its weights. Give the file that ends in "
            f"_map.fits, or if the name misleads, set {source.key}column."
        )
    if column.is_weight:
        source.refuse_content(f"marks column {column.name or 0} as a weight", -2)
    if source.role == "sky" and not source.given_columns and find_columns([column.name], _NO_SKY):
        raise InputError(
            f"{source} holds {column.name}, which is no map of the sky. If that name misleads, set "
            f"{source.key}column to it."
        )


def _check_signs(source: MapFile, q: Floats, u: Floats) -> None:
    """healpy calls any three maps I, Q and U, so the last may be hits or a mask."""
    q, u = q[np.isfinite(q)], u[np.isfinite(u)]
    if (q < 0).sum() > _ENOUGH_FOR_BOTH_SIGNS and u.any() and not (u < 0).any():
        source.notice(
            f"has a U that is never negative, like hits or a mask. Check {source.key}column."
        )


def _stokes_columns(source: MapFile) -> dict[str, Column]:
    """The column of each of the source's Stokes parameters. A template may lack I, or Q and U."""
    names, stokes = source.names, source.stokes
    optional = source.role == "template"
    if listed := source.given_columns:
        held = _BY_COUNT.get(len(listed), "") if optional and len(stokes) > 1 else stokes
        found = dict(zip(held, map(source.choose, listed), strict=False))
        if not len(listed) == len(held) == len(set(found.values())):
            raise InputError(
                f"{source.key}column should list a different column for each of {', '.join(held)}."
            )
    elif len(stokes) == 1 or (optional and len(names) == 1):
        name = stokes if len(stokes) == 1 else "I"
        # healpy calls any single column T, so only Q and U tell that it is the wrong one.
        others = find_columns(names, "|".join(STOKES_NAMES[s] for s in "QU" if s != name))
        found = {} if len(others) == len(names) else {name: source.choose(None, STOKES_NAMES[name])}
    elif _is_in_stokes_order(source):
        found = dict(zip(_BY_COUNT[len(names)], source.file.columns, strict=True))
        if len(names) > 1:
            source.notice(
                f"has unnamed columns, read as {', '.join(found)}. See {source.key}column."
            )
    else:
        named = {name: find_columns(names, pattern) for name, pattern in STOKES_NAMES.items()}
        found = {name: source.file.columns[n[0]] for name, n in named.items() if len(n) == 1}
    found = {name: found[name] for name in stokes if name in found}
    lacking = "".join(name for name in stokes if name not in found)
    # A template's column with an unknown name may be the very one that seems to be lacking.
    spare = not listed and len(names) > len(found)
    if lacking and not (optional and found and lacking in ("I", "QU") and not spare):
        raise InputError(
            f"{source} has no column that is plainly {' or '.join(lacking)}: it has "
            f"{list_columns(names)}. Correct stokes, or list the columns in {source.key}column."
        )
    return found


def _read_stokes(
    sources: Sequence[MapFile], pixels: Ints, *, quiet: bool
) -> dict[str, tuple[MapFile, str, Floats]]:
    """For each Stokes parameter its file, its header's unit, and its values under COSMO."""
    columns = {
        name: (source, column)
        for source in sources
        for name, column in _stokes_columns(source).items()
    }
    for source, column in columns.values():
        _check_is_sky(source, column)
    read = {name: (s, column.unit, s.read(column, pixels)) for name, (s, column) in columns.items()}
    if "U" in read:
        (q_file, _, q), (u_file, _, u) = read["Q"], read["U"]
        if u_file.role == "sky":
            _check_signs(u_file, q, u)
        u *= sign_of_u([q_file, u_file], quiet=quiet)
        missing = np.isnan(q + u)
        q[missing] = u[missing] = np.nan
    return read


def read_sky(sources: Sequence[MapFile], pixels: Ints, *, quiet: bool = False) -> Floats:
    """(Stokes parameters, pixels) in µK and the COSMO convention, NaN where missing.

    With `quiet`, an unstated convention gets no notice.
    """
    read = _read_stokes(sources, pixels, quiet=quiet).values()
    return np.array([source.microkelvin(unit) * values for source, unit, values in read])


def microkelvins(sources: Sequence[MapFile]) -> list[float]:
    """The µK in the unit of each Stokes parameter of a map."""
    read = _read_stokes(sources, np.zeros(0, np.int64), quiet=True).values()
    return [source.microkelvin(unit) for source, unit, _ in read]


def read_template(sources: Sequence[MapFile], stokes: str, pixels: Ints) -> Floats:
    """As `read_sky` but in any one unit, and with zeros for the parameters that it lacks."""
    read = _read_stokes(sources, pixels, quiet=False)
    factors = {unit: units.microkelvin(unit) for _, unit, _ in read.values()}
    if not all(factors.values()):
        if len({unit.lower() for unit in factors} - {"", "unknown"}) > 1:
            raise InputError(
                f"{sources[0]} mixes the units {' and '.join(filter(None, factors))}, but a "
                "template has one amplitude. Convert them to one."
            )
        factors = {}
    template = np.zeros((len(stokes), len(pixels)))
    for name, (_, unit, values) in read.items():
        template[stokes.index(name)] = values * (factors.get(unit) or 1.0)
    return template


def clip_mask(values: Floats, name: str, cure: str = "Rescale it.") -> Floats:
    """Weights within [0, 1], and 0 where NaN. More than rounding outside that is refused."""
    if values.min(initial=0) >= 0 and values.max(initial=0) <= 1:
        return values
    values = np.nan_to_num(values)
    excess = np.abs(values - 0.5) - 0.5
    if excess.max(initial=0) > _MASK_ROUNDING:
        raise InputError(
            f"{name} holds {values.flat[excess.argmax()]:g}, but a mask lies between 0 (masked) "
            f"and 1 (kept). {cure}"
        )
    return values.clip(0, 1)


def read_mask(source: MapFile, geometry: Geometry, pixels: Ints) -> Floats:
    """Weights in [0, 1] at pixels of a `geometry`, which need not be the file's; 0 where missing.

    A pixel coarser than the file's is 0 if any of its sub-pixels is, and their mean if not.
    """
    column = source.choose(next(iter(source.given_columns), None))

    def weights(pixels: Ints, *, nested: bool) -> Floats:
        cure = f"Rescale it, or choose another {source.key}column."
        return clip_mask(source.read(column, pixels, nested=nested), str(source), cure)

    def coarsen(fine: Floats) -> Floats:
        return np.where(fine.all(axis=1), fine.mean(axis=1), 0.0)

    return source.resampled(weights, geometry, pixels, coarsen)
