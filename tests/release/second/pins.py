"""The inputs of every_key.yaml, and how the pins of the second release are recorded.

Run as `python -m release.second.pins` with the Python of commit 5969e54, this file writes
the .json, .npz and .tar.xz files here again. Nothing else may write them.
"""

import inspect
import json
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import healpy as hp
import numpy as np
from astropy.table import Table
from release.pins import GABORCL, anonymous, contents
from release.second import saved_models

import gaborcl as gc

HERE = Path(__file__).parent


def write_inputs(folder):
    """The config and the files that it names."""
    shutil.copy(HERE / "every_key.yaml", folder)
    ell, index = np.arange(24), np.arange(12 * 8**2)
    tt = np.r_[0, 0, 6000 / (ell * (ell + 1))[2:]]
    Table({"A": tt, "B": tt / 100, "C": tt / 300, "D": tt / 30}).write(folder / "cl.fits")
    beam = np.exp(-1e-3 * ell * (ell + 1))
    Table({"A": beam, "B": beam**1.1}).write(folder / "beam.fits")
    # The legacy generator, whose stream NumPy never changes.
    draw = np.random.RandomState(2).normal
    sky = np.array([[40], [3], [3]]) * draw(size=(3, index.size))
    first = sky + draw(size=sky.shape)
    maps = {
        "i": first[0],
        "q": first[1],
        "u": -first[2],
        "second": sky + draw(size=sky.shape),
        "dust": draw(size=sky.shape),
        "hits": 3.0 + index % 4,
        "mask": 1.0 * (hp.pix2vec(8, index)[2] > -0.6),
    }
    for name, values in maps.items():
        names = [f"{name.upper()}_STOKES"] if name in "iqu" else None
        hp.write_map(folder / f"{name}.fits", values, dtype=np.float64, column_names=names)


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
    del public["PatchModel"], public["InputError"]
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


def record():
    saved_models.record()
    subprocess.run([sys.executable, HERE / "program.py", HERE / "program.npz"], check=True)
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
        (HERE / "pins.json").write_text(text + "\n")
        with tarfile.open(HERE / "results.tar.xz", "w:xz") as archive:
            archive.add(results, "results", filter=_kept)


if __name__ == "__main__":
    record()
