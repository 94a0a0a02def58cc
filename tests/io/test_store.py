import errno
import json

import numpy as np
import pytest
from surveys import holes, lumpy, small_survey

from gaborcl import Adaptive, InputError, Patch
from gaborcl._estimators.likelihood.model import LikelihoodModel
from gaborcl._io import store
from gaborcl._survey.survey import Survey


def test_an_object_comes_back_whole_from_plain_arrays(tmp_path):
    survey = small_survey(
        [Patch(lon=3, lat=50, window=Adaptive(radius_deg=40))], pattern=lumpy, mask=holes
    )
    store.save(tmp_path / "s.npz", survey)
    back = store.load(tmp_path / "s.npz", Survey)
    assert (back.patches, back.windows[0][0].weights) == (
        survey.patches,
        survey.windows[0][0].weights,
    )
    assert (back.view(0).weights() == survey.view(0).weights()).all()
    with np.load(tmp_path / "s.npz", allow_pickle=False) as file:
        assert dict(file)["format_version"] == 1
    with pytest.raises(InputError, match="does not hold a LikelihoodModel"):
        store.load(tmp_path / "s.npz", LikelihoodModel)


def test_damaged_and_newer_files_are_refused(tmp_path):
    path = tmp_path / "a.npz"
    np.savez(path, format_version=store.FORMAT_VERSION + 1)
    with pytest.raises(InputError, match="newer gaborcl"):
        store.read_arrays(path)
    path.write_bytes(path.read_bytes()[:100])
    with pytest.raises(InputError, match="damaged"):
        store.read_arrays(path)


@pytest.mark.parametrize(
    ("module", "name", "fields"),
    [
        ("_io.map_file", "MapFile", {"path": "map.fits", "key": ""}),
        ("_survey.survey", "Patch", {"lon": 0, "lat": 0, "window": None}),
        ("_survey.windows", "radius", {}),
        ("_survey.absent", "Survey", {}),
    ],
)
def test_a_work_file_builds_only_classes_that_the_numerics_define(tmp_path, module, name, fields):
    structure = json.dumps({"module": module, "class": name, "fields": fields}).encode()
    store.write_arrays(tmp_path / "a.npz", {"structure": np.frombuffer(structure, np.uint8)})
    with pytest.raises(InputError, match="damaged"):
        store.load(tmp_path / "a.npz", object)


def test_a_failed_write_keeps_the_old_file_and_leaves_no_other(tmp_path):
    path = tmp_path / "table.csv"
    store.write_text(path, "old")
    with pytest.raises(OSError), store.atomic(path) as partial:
        partial.write_text("ha")
        raise OSError(errno.ENOSPC, "No space left on device")
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("table.csv", "old")]
