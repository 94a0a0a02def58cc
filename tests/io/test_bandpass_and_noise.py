"""Band-passes and spectra of noise that are not what they should be."""

import numpy as np
import pytest

from gaborcl import InputError
from gaborcl._io.bandpass import read_bandpass
from gaborcl._io.noise_spectra import read_noise_spectrum

GHZ, WEIGHTS = np.arange(80.0, 110, 5), np.array([0.1, 0.8, 1, 0.9, 0.7, 0.05])
ELL = np.arange(41)


def saved(folder, *columns, header=""):
    np.savetxt(path := folder / "table.txt", np.transpose(columns), header=header)
    return path


@pytest.mark.parametrize(
    ("columns", "header", "said"),
    [
        ([GHZ * 1e9, WEIGHTS], "", "as if it were in Hz or MHz"),
        ([GHZ * 1e3, WEIGHTS], "", "as if it were in Hz or MHz"),
        ([GHZ / 1e3, WEIGHTS], "", "as if it were in THz"),
        ([GHZ / 30, WEIGHTS], "nu[cm^-1] T", "column of cm"),
        ([GHZ / 30, WEIGHTS], "WAVENUMBER TRANSMISSION", "column of WAVENUMBER"),
        ([GHZ * 10, WEIGHTS], "freq_MHz T", "column of MHz"),
        ([GHZ, 0 * WEIGHTS], "", "no weight"),
        ([GHZ, 10 * np.log10(WEIGHTS)], "", "negative weights"),
        ([GHZ, 30 + 10 * np.log10(WEIGHTS)], "GHz gain(dB)", "in dB"),
        ([WEIGHTS, GHZ], "", "out of order"),
        ([GHZ], "", "not a band-pass"),
        ([GHZ, WEIGHTS, WEIGHTS], "", r"Set bandpass\.column"),
    ],
)
def test_a_bandpass_that_is_refused(tmp_path, columns, header, said):
    with pytest.raises(InputError, match=rf"table\.txt.*{said}"):
        read_bandpass(saved(tmp_path, *columns, header=header))


def test_a_bandpass_among_other_columns_and_zeros(tmp_path):
    ghz, weights = np.r_[0, 70, 75, GHZ, 110, 2e4], np.pad(WEIGHTS, (3, 2))
    path = saved(tmp_path, ghz, 0.1 * weights, weights, header="freq error transmission")
    np.testing.assert_array_equal(read_bandpass(path), [ghz[2:-1], weights[2:-1]])
    np.testing.assert_allclose(read_bandpass(path, column=0)[1], 0.1 * weights[2:-1])


@pytest.mark.parametrize(
    ("values", "header", "said"),
    [
        (1e-6 * (1 + 20 / (ELL + 1)), "l N_l", "Divide N_ℓ by its white level"),
        (1 + 20 / (ELL + 1), "l N_l[uK^2]", r"is in uK\^2"),
        (1.0 * (ELL > 9), "l ratio", "is 0 at ℓ = 2"),
    ],
)
def test_a_spectrum_of_noise_that_is_refused(tmp_path, values, header, said):
    with pytest.raises(InputError, match=said):
        read_noise_spectrum(saved(tmp_path, ELL, values, header=header), lmax=40)


@pytest.mark.parametrize("row", ["about 75.0 0.5", "#DIV/0!,0.5"])
def test_a_faulty_first_row_of_a_bandpass_gets_a_notice(tmp_path, caplog, row):
    read_bandpass(saved(tmp_path, GHZ, WEIGHTS, header="version 1.0"))
    assert not caplog.text
    path = saved(tmp_path, GHZ, WEIGHTS)
    path.write_text(f"{row}\n{path.read_text()}")
    read_bandpass(path)
    assert "read as a header" in caplog.text
