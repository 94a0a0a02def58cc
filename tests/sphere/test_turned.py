"""A small patch in its own frame, against the same patch in the map's."""

import numpy as np
import pytest
from surveys import holes, lumpy, modelled, small_survey

from gaborcl._analysis.analyser import Analyser
from gaborcl._moments import removal
from gaborcl._simulation.simulate import Simulator
from gaborcl._sphere import turned
from gaborcl._sphere.car import Car
from gaborcl._survey.bands import Bins
from gaborcl._survey.windows import Adaptive, Patch

BINS = Bins(edges=(40, 70, 100, 129))


def small_disc(car=None):
    patches = [Patch(lon=3, lat=-30, window=Adaptive(radius_deg=12))]
    options = {"stokes": "IQU", "mask": holes, "pattern": lumpy, "remove_dipole": True}
    return small_survey(patches, nside=64, car=car, ells=np.arange(36, 128, 7), **options)


@pytest.mark.parametrize("car", [None, Car(192, 384)])
def test_no_mean_or_spectrum_depends_on_the_frame(car, monkeypatch):
    survey = small_disc(car)
    ((maps, _),) = Simulator(survey, 1).maps(range(1))
    maps = maps[..., :1].astype(float)
    plain, spectra = modelled(survey, BINS).weights, Analyser(survey).pseudo_cl(maps)
    monkeypatch.setattr(turned, "_MANY_HARMONICS", 0)
    assert isinstance(survey.view(0).transform, turned.TurnedTransform)
    own = modelled(survey, BINS).weights
    for ours, theirs in (
        (own.signal, plain.signal),
        (own.noise, plain.noise),
        (Analyser(survey).pseudo_cl(maps), spectra),
    ):
        assert (np.abs(ours - theirs) < 1e-5 * plain.sigma).all()
    skies = Simulator(survey, 1).pseudo_cl(range(64))
    pulls = (skies.mean(axis=0) - plain.signal - plain.noise) / skies.std(axis=0) * np.sqrt(64)
    assert np.abs(pulls).max() < 5.5


def test_fewer_ranges_of_a_dipoles_change_leave_the_means_of_other_skies(monkeypatch):
    survey = small_disc()
    fine = modelled(survey, BINS).weights
    monkeypatch.setattr(removal, "_HIGH_BAND_LIMIT", 0)
    rough = modelled(survey, BINS).weights
    assert (np.abs(rough.signal - fine.signal) < 1e-9 * fine.sigma).all()
    # A sky with 30% more power below the bins.
    below = 0.3 * (rough.by_band - fine.by_band)[..., 0]
    assert (np.abs(np.tensordot(fine.reported, below)) < 0.02 * fine.guided_errors).all()
