"""A channel that crops the others' sky is named, with the cost."""

import healpy as hp
import numpy as np
import pytest

import gaborcl as gc

NSIDE = 16
LON = hp.pix2ang(NSIDE, np.arange(12 * NSIDE**2), lonlat=True)[0]
DISC = gc.Patch(lon=0, lat=90, window=gc.TopHat(radius_deg=60, taper_deg=10))


def instrument(**changes):
    keys = {"nside": NSIDE, "ordering": "ring", "beam": 200, "noise_rms": 10.0}
    return gc.Instrument(**keys | changes)


def build(caplog, instruments, **options):
    cl = 1e3 / np.arange(1, 42) ** 2
    model = gc.build_model(DISC, instruments, gc.Bins(edges=(8, 20, 32)), cl=cl, **options)
    return model, [text for text in caplog.messages if "cropped" in text]


@pytest.mark.parametrize(
    "half", [{"mask": 1.0 * (LON < 180)}, {"noise_rms": np.where(LON < 180, 10, np.nan)}]
)
def test_a_channel_on_half_of_the_patch_is_named(caplog, half):
    whole = {"a": instrument(), "b": instrument()}
    _, (warning,) = build(caplog, whole | {"part": instrument(**half)})
    assert "observe, part lacks 50%. " in warning
    assert "loses 50% of the area" in warning
    assert "1.41 times" in warning


def test_two_channels_that_lack_the_same_sky_are_both_named(caplog):
    part = instrument(mask=1.0 * (LON < 270))
    _, (warning,) = build(caplog, {"a": instrument(), "p": part, "q": part})
    assert "p lacks 25%, q lacks 25%" in warning


def test_a_shared_mask_or_a_small_loss_is_no_cropping(caplog):
    masks = {"a": LON < 180, "b": LON < 180, "c": LON < 175}
    _, warnings = build(caplog, {name: instrument(mask=1.0 * x) for name, x in masks.items()})
    assert not warnings


def test_two_crossed_maps_can_only_use_what_they_share(caplog):
    _, warnings = build(caplog, instrument(), cross=instrument(mask=1.0 * (LON < 180)))
    assert not warnings


def test_a_channel_whose_noise_is_0_on_the_whole_patch_is_not_taken_for_noiseless(caplog):
    south = hp.pix2ang(NSIDE, np.arange(12 * NSIDE**2))[0] > 2
    channels = {"a": instrument(), "b": instrument(), "south": instrument(noise_rms=5.0 * south)}
    with pytest.raises(gc.InputError, match="channel south is wholly masked or unobserved"):
        build(caplog, channels)
