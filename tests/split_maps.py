"""The healpy skies of workflow/studies/split_skies.py, and small observations of them."""

import runpy
from types import SimpleNamespace

from gaborcl._location import ROOT

skies = SimpleNamespace(**runpy.run_path(str(ROOT / "workflow/studies/split_skies.py")))

NSIDE = 32
ONE = {"f150": skies.Band(150, 150, 3, knee=8)}
THREE = {
    "f095": skies.Band(95, 170, 2, knee=8),
    "f150": skies.Band(150, 150, 2, knee=8),
    "f280": skies.Band(280, 150, 10, knee=8),
}
DISC = [{"lon": 0, "lat": 90, "window": {"shape": "adaptive", "radius_deg": 50}}]
KEYS = {"patches": DISC, "bins": {"edges": [14, 31, 48, 65], "shape": "template"}}


def observation(bands=ONE, **changes):
    return skies.Observation(NSIDE, bands, has_dust=len(bands) > 1, **changes)


def analysis(folder, observed, rng, **keys):
    """The model of one set of maps, and those maps."""
    maps = observed.maps(rng)
    return skies.Analysis(observed.experiment(folder, maps, **KEYS | keys)), maps
