"""What the pins of every release are recorded and compared with."""

import inspect
import json
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np

import gaborcl as gc

GABORCL = Path(sys.executable).with_name("gaborcl")
# Errors from Monte Carlo are good to 1%, then and now: 4σ of their difference.
ERRORS_AGREE = 4 * 0.01 * np.sqrt(2)


def contents(path):
    """The names and shapes of what a result holds."""
    if path.suffix == ".csv":
        header, *rows = path.read_text().splitlines()
        return {"columns": header.split(","), "rows": len(rows)}
    if path.suffix == ".npz":
        with np.load(path) as arrays:
            return {name: list(array.shape) for name, array in arrays.items()}
    if path.suffix == ".json":
        return dict.fromkeys(json.loads(path.read_text()))
    return {}


def anonymous(member):
    member.uid = member.gid = 0
    member.uname = member.gname = ""
    return None if Path(member.name).suffix in (".png", ".pdf", ".html") else member


def unpack(archive, folder):
    with tarfile.open(archive) as opened:
        opened.extractall(folder, filter="data")
    return folder


def config_keys():
    """Every dotted key of the public schema, and each of its named choices as `key=choice`."""
    schema = json.loads(subprocess.check_output([GABORCL, "schema"]))

    def walk(node, key):
        if "$ref" in node:
            yield from walk(schema["$defs"][node["$ref"].split("/")[-1]], key)
        for choice in node.get("enum", [node["const"]] if "const" in node else []):
            yield f"{key}={choice}"
        inner = [node.get("items"), node.get("additionalProperties")]
        inner += [*node.get("anyOf", []), *node.get("oneOf", [])]
        for form in [*inner, *node.get("patternProperties", {}).values()]:
            if isinstance(form, dict):
                yield from walk(form, key)
        for name, form in node.get("properties", {}).items():
            yield f"{key}.{name}"
            yield from walk(form, f"{key}.{name}")

    return sorted({key.removeprefix(".") for key in walk(schema, "")})


def signatures():
    """Each public callable's arguments, as [name, kind, default]."""
    public = {name: getattr(gc, name) for name in gc.__all__}
    public["PatchModel.covariance"] = gc.PatchModel.covariance
    # Users receive these, and never call them.
    for name in ("PatchModel", "InputError", "JointBandPowers"):
        public.pop(name, None)
    return {
        name: [
            [argument.name, argument.kind.name, repr(argument.default)]
            for argument in inspect.signature(value).parameters.values()
        ]
        for name, value in public.items()
        if callable(value)
    }


def _kept(member):
    """Large work files are left out: they are private, and are made again."""
    return None if "_work" in member.name and member.size > 200_000 else anonymous(member)


def record_results(here, write_inputs):
    """Write program.npz, pins.json and results.tar.xz into the folder of a release."""
    subprocess.run([sys.executable, here / "program.py", here / "program.npz"], check=True)
    with tempfile.TemporaryDirectory() as name:
        write_inputs(folder := Path(name))
        subprocess.run([GABORCL, "run", "every_key.yaml", "--cores", "1"], cwd=folder, check=True)
        results = folder / "results"
        files = {
            str(path.relative_to(results)): contents(path)
            for path in sorted(results.rglob("[!.]*.*"))
            if not path.relative_to(results).parts[0].startswith("_")
        }
        pins = {"keys": config_keys(), "names": gc.__all__, "signatures": signatures()}
        text = json.dumps(pins | {"files": files}, separators=(",", ":"))
        (here / "pins.json").write_text(text + "\n")
        with tarfile.open(here / "results.tar.xz", "w:xz") as archive:
            archive.add(results, "results", filter=_kept)


def assert_signatures_kept(pinned):
    """Each callable takes its arguments in their places, with their defaults, and needs no more."""
    current = signatures()
    for name, then in pinned.items():
        now = current[name]
        positional = [argument for argument in then if argument[1] != "KEYWORD_ONLY"]
        assert now[: len(positional)] == positional, name
        # One that was required may gain a default.
        required = [argument[:2] for argument in then if "_empty" in argument[2]]
        assert all(x in [argument[:2] for argument in now] for x in required), name
        assert all(x in now for x in then if x[:2] not in required), name
        added = [argument for argument in now if argument not in then]
        assert not [argument for argument in added if "_empty" in argument[2]], name


def assert_results_kept(results, pinned):
    """Every pinned file is there, with its columns in their places, or with its arrays."""
    for name, then in pinned.items():
        assert (results / name).is_file(), name
        now = contents(results / name)
        if name.endswith(".csv"):
            assert now["columns"][: len(then["columns"])] == then["columns"], name
        else:
            assert set(then) <= set(now), name
