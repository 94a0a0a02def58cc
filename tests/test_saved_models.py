"""The format of saved models: its names, its migration, and what it refuses."""

import dataclasses
import json
import sys
import tarfile
import typing

import numpy as np
import pytest
from release.v0_2_0.saved_models import ARCHIVE, ESTIMATORS

from gaborcl import InputError, load_model, save_model
from gaborcl._api.saved.names import KINDS, VERSION, SavedModel

# Only the workflow has simulated noise, so those fields are None. Noise and filters have kinds.
NOT_FOLLOWED = {"channel.noise", "survey.filters", "noise_moments.modes", "noise_moments.maps"}


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    folder = tmp_path_factory.mktemp("models")
    with tarfile.open(ARCHIVE) as archive:
        archive.extractall(folder, filter="data")
    return folder


def read(path):
    with np.load(path) as file:
        arrays = dict(file)
    return json.loads(arrays.pop("structure").tobytes()), arrays


def write(path, structure, arrays):
    np.savez(path, structure=np.frombuffer(json.dumps(structure).encode(), np.uint8), **arrays)
    return path


def entries(structure):
    """Every record in a file's structure."""
    if isinstance(structure, list):
        for item in structure:
            yield from entries(item)
    elif isinstance(structure, dict) and "fields" in structure:
        yield structure
        yield from entries(list(structure["fields"].values()))


def dataclasses_in(annotation):
    if dataclasses.is_dataclass(annotation):
        return {annotation}
    return set().union(*map(dataclasses_in, typing.get_args(annotation)))


@pytest.mark.parametrize("name", KINDS)
def test_the_format_has_every_field_of_a_class_and_every_class_that_they_can_hold(name):
    kind = KINDS[name]
    attributes = [field.name for field in dataclasses.fields(kind.cls)]
    assert sorted(kind.attribute_of.values()) == sorted(attributes)
    annotations = typing.get_type_hints(kind.cls)
    for field, attribute in kind.attribute_of.items():
        if f"{name}.{field}" not in NOT_FOLLOWED:
            assert dataclasses_in(annotations[attribute]) <= {k.cls for k in KINDS.values()}, field


def test_each_class_has_one_name():
    assert KINDS["model"].cls is SavedModel
    assert len({kind.cls for kind in KINDS.values()}) == len(KINDS)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_a_released_model_is_saved_again_with_no_private_name_and_comes_back_whole(
    released, tmp_path, name
):
    model = load_model(released / f"{name}.npz")
    save_model(model, tmp_path / "again.npz")
    structure, arrays = read(tmp_path / "again.npz")
    assert arrays["format_version"] == VERSION == 3
    assert all(entry.keys() == {"kind", "fields"} for entry in entries(structure))
    assert "root.specification.survey.channels.0.beam" in arrays
    again = load_model(tmp_path / "again.npz")
    np.testing.assert_equal(*(dataclasses.asdict(SavedModel.of(one)) for one in (again, model)))


def test_a_file_cannot_have_a_module_imported_or_another_class_built(
    released, tmp_path, monkeypatch
):
    monkeypatch.delitem(sys.modules, "gaborcl._paper.verdict", raising=False)
    structure, arrays = read(released / "unused.npz")
    inputs = {"module": "_survey.inputs", "class": "InputChoice", "fields": {}}
    for entry in (inputs, {"module": "_paper.verdict", "class": "Verdict", "fields": {}}):
        structure["fields"]["likelihood"] = entry
        with pytest.raises(InputError, match="not from save_model"):
            load_model(write(tmp_path / "other.npz", structure, arrays))
    assert "gaborcl._paper.verdict" not in sys.modules


@pytest.mark.parametrize(
    "damage",
    [
        lambda model: model["fields"]["bins"].update(kind="instrument"),
        lambda model: model["fields"]["bins"]["fields"].pop("shape"),
        lambda model: model["fields"]["bins"]["fields"].update(colour="red"),
        lambda model: model["fields"]["survey"]["fields"].update(cl={"array": "absent"}),
        lambda model: model.update(model["fields"]["bins"]),
    ],
    ids=["unknown kind", "lost field", "unknown field", "lost array", "not a model"],
)
def test_a_file_that_departs_from_the_format_is_refused(released, tmp_path, damage):
    save_model(load_model(released / "unused.npz"), tmp_path / "model.npz")
    structure, arrays = read(tmp_path / "model.npz")
    load_model(write(tmp_path / "model.npz", structure, arrays))
    damage(structure["fields"]["specification"])
    with pytest.raises(InputError, match="damaged"):
        load_model(write(tmp_path / "model.npz", structure, arrays))


def test_a_file_that_is_cut_short_or_altered_is_refused(released, tmp_path):
    whole = (released / "disc.npz").read_bytes()
    middle = len(whole) // 2
    for broken in (b"", whole[:middle], whole[:middle] + b"altered" + whole[middle + 7 :]):
        (tmp_path / "model.npz").write_bytes(broken)
        with pytest.raises(InputError, match="damaged"):
            load_model(tmp_path / "model.npz")
