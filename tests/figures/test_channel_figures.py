"""The figures of several channels, from arrays laid out like cross_spectra.npz."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

from gaborcl._figures import frequencies, pairs
from gaborcl._io.store import write_arrays
from gaborcl._survey.foregrounds import Foreground, Foregrounds
from gaborcl._survey.pairing import Pairing
from gaborcl._survey.seds import Passband

LMIN = np.arange(35, 236, 10)


def component(name, sed, pivot_ghz, index, bb, slope):
    amplitudes, slopes = (("EE", 2 * bb), ("BB", bb)), (("EE", slope), ("BB", slope))
    return Foreground(name, sed, pivot_ghz, index, 20.0, 0.0, amplitudes, slopes)


FOREGROUNDS = Foregrounds(
    (
        component("dust", "greybody", 353.0, 1.54, 28, -0.16),
        component("synchrotron", "power_law", 23.0, -3.0, 1.6, -0.93),
    ),
    correlation=0.05,
)


def write(path, ghz, autos=True):
    """Maps of Q and U in which the first pair's first EE band power is negative."""
    pairing, ell = Pairing("QU", len(ghz), autos), LMIN + 5
    first, second, spectrum = map(np.array, zip(*pairing.pairs, strict=True))
    cl = FOREGROUNDS.parts("QU", [Passband.at(x) for x in ghz], 250)
    dl = cl[:, first, second, pairing.spectrum_of][..., ell] * ell * (ell + 1) / (2 * np.pi)
    cmb = np.array([0.5, 2e-3, 0])[pairing.spectrum_of, None] * (ell / 80) ** 2
    parts = np.array([cmb, *dl])
    errors = 0.1 * parts.sum(axis=0) + 1e-3 * (ell / 80)
    values = parts.sum(axis=0) + errors * np.random.default_rng(1).normal(size=errors.shape)
    values[0, 0] *= -1
    names = np.array([f"f{x:.0f}" for x in ghz])
    noise = np.multiply.outer(1e-3 * (1 + np.arange(len(ghz))), [ell / 80, 2 * ell / 80])
    arrays = {"first": names[first], "second": names[second], "spectrum": spectrum}
    arrays |= {"lmin": LMIN, "lmax": LMIN + 10, "channel": names, "frequency_ghz": ghz}
    arrays |= {"field": ["E", "B"], "noise": noise, "parts": parts}
    arrays |= {"part": ["CMB", *FOREGROUNDS.part_names("QU")], "error_fisher": errors}
    write_arrays(path, arrays | {"value": values, "error": errors})
    return arrays | {"value": values}


@pytest.fixture
def saved(monkeypatch):
    figures = []
    monkeypatch.setattr(Figure, "savefig", lambda f, path, **_: (figures.append(f), path.touch()))
    return figures


def lines(axes):
    return {line.get_label(): line.get_xydata() for line in axes.lines}


@pytest.mark.parametrize("autos", [True, False])
def test_each_pairs_band_powers_are_read_off_the_ticks_in_its_own_panel(tmp_path, saved, autos):
    arrays = write(tmp_path / "a.npz", [40.0, 95.0, 220.0], autos)
    pairs.draw(tmp_path / "figure", "a", tmp_path / "a.npz")
    axes = saved[0].axes[0]
    assert [one.get_title() for one in saved[0].axes] == ["EE", "BB", "EB"]
    drawn = lines(axes)
    points = np.fmin(drawn["band powers"], drawn["negative ones"])
    assert np.isfinite(drawn["negative ones"][:, 1]).nonzero()[0].tolist() == [0]

    def read(axis, places, transform):
        labels = [transform(float(text.get_text())) for text in axis.get_ticklabels()[:2]]
        return np.polyval(np.polyfit(axis.get_ticklocs()[:2], labels, 1), places % 1)

    assert len(axes.texts) == (6 if autos else 3)
    for text in axes.texts:
        first, second = text.get_text().split(" × ")
        pair = (arrays["first"] == first) & (arrays["second"] == second)
        (values,) = arrays["value"][pair & (arrays["spectrum"] == "EE")]
        x, y = points[(np.floor(points) == np.floor(text.get_position())).all(axis=1)].T
        np.testing.assert_allclose(read(axes.xaxis, x, float), LMIN + 5)
        np.testing.assert_allclose(np.exp(read(axes.yaxis, y, np.log)), np.abs(values))


@pytest.mark.parametrize(
    ("ghz", "letters"),
    [([90.0, 150.0], 4), ([90.0, 150.0, 150.0, 150.0, 152.0], 32), (np.linspace(200, 400, 32), 8)],
    ids=["few", "splits with long names", "many"],
)
def test_names_and_titles_are_on_the_page_and_clear_of_one_another(tmp_path, saved, ghz, letters):
    names = [f"{index:d>{letters}}" for index in range(len(ghz))]
    write_arrays(tmp_path / "a.npz", write(tmp_path / "a.npz", ghz) | {"channel": names})
    frequencies.draw(tmp_path / "figure", "long_" * 12, tmp_path / "a.npz", FOREGROUNDS, "QU")
    figure = saved[0]
    figure.draw_without_rendering()
    wanted = {*names, "EE", "BB", figure.get_suptitle()}
    texts = [x for x in figure.findobj(Text) if x.get_visible() and x.get_text() in wanted]
    boxes = [text.get_window_extent() for text in texts]
    assert len(boxes) == 2 * len(names) + 3
    for index, box in enumerate(boxes):
        assert figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max)
        assert not box.count_overlaps(boxes[:index])


def test_components_have_their_amplitude_at_their_pivot(tmp_path, saved):
    write(tmp_path / "a.npz", [23.0, 95.0, 353.0])
    frequencies.draw(tmp_path / "figure", "a", tmp_path / "a.npz", FOREGROUNDS, "QU")
    drawn = lines(saved[0].axes[1])
    for name, ghz, power in (("dust", 353, 28), ("synchrotron", 23, 1.6), ("CMB", 95, 2e-3)):
        found = np.exp(np.interp(np.log(ghz), *np.log(drawn[name].T)))
        assert found == pytest.approx(power, rel=0.005)
    noise = [[23, 2e-3], [95, 4e-3], [353, 6e-3]]
    np.testing.assert_allclose(drawn["each channel's noise"], noise)
