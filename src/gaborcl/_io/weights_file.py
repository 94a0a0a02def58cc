"""The pixel weights of a survey as a FITS file, for other codes."""

import numpy as np

from gaborcl._io.sky_file import laid_out, map_extension
from gaborcl._io.store import Location, atomic
from gaborcl._sphere.car import CarImage
from gaborcl._survey.survey import Survey


def write_weights(path: Location, survey: Survey, image: CarImage | None) -> None:
    """An extension for each patch, with a column or a plane for each weight of T, E and B.

    A column is named like B_0, and peaks at 1. LMINn and LMAXn give the first and the last of the
    inputs that use column n.
    """
    from astropy.io import fits

    tables = []
    for patch in range(len(survey.patches)):
        view, columns = survey.view(patch), {}
        ranges: dict[str, int] = {}
        for component in survey.components:
            for window, weight in enumerate(view.weights(component)):
                peaked = weight / np.abs(weight).max()
                columns[f"{component}_{window}"] = laid_out(
                    peaked, view.pixels, survey.geometry, image
                )
                ells = survey.ells[view.windows(component).window_of == window]
                ranges |= {
                    f"LMIN{len(columns)}": int(ells[0]),
                    f"LMAX{len(columns)}": int(ells[-1]),
                }
        tables.append(map_extension(columns, "", image))
        tables[-1].header.update(ranges, EXTNAME=f"PATCH{patch}")
    with atomic(path) as partial:
        fits.HDUList([fits.PrimaryHDU(), *tables]).writeto(partial)
