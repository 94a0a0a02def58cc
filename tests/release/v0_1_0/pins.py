"""The inputs of every_key.yaml, and how the pins are recorded.

Run as `python -m release.v0_1_0.pins` with the Python of commit 88c7c0e, this file writes
pins.json, program.npz and results.tar.xz again. Nothing else may write them.
"""

import json
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import healpy as hp
import numpy as np
from release.common import GABORCL, anonymous, contents

HERE = Path(__file__).parent


def write_inputs(folder):
    """The config and the files that it names."""
    shutil.copy(HERE / "every_key.yaml", folder)
    ell, index = np.arange(48), np.arange(12 * 16**2)
    np.savetxt(folder / "cl.txt", np.r_[0, 0, 6000 / (ell * (ell + 1))[2:]])
    np.savetxt(folder / "beam.txt", np.exp(-2.5e-4 * ell * (ell + 1)))
    np.savetxt(folder / "window.txt", [[0, 1], [30, 0.6], [60, 0]])
    # The legacy generator, whose stream NumPy never changes.
    draw = np.random.RandomState(1).normal
    sky = 60 * draw(size=index.size)
    maps = {
        "first": sky + 10 * draw(size=index.size),
        "second": sky + 10 * draw(size=index.size),
        "hits": 3.0 + index % 4,
        "mask": 1.0 * (hp.pix2vec(16, index)[0] < 0.97),
        **{f"noise/{i:02}": 10 * draw(size=index.size) for i in range(40)},
    }
    (folder / "noise").mkdir()
    for name, values in maps.items():
        hp.write_map(folder / f"{name}.fits", values, dtype=np.float64)


def schema_keys():
    """The names of the config's keys, from the public schema."""
    schema = json.loads(subprocess.check_output([GABORCL, "schema"]))
    sections = [schema, *schema["$defs"].values()]
    return sorted({key for section in sections for key in section.get("properties", {})})


def record():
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
        pins = {"keys": schema_keys(), "files": files}
        (HERE / "pins.json").write_text(json.dumps(pins, separators=(",", ":")) + "\n")
        with tarfile.open(HERE / "results.tar.xz", "w:xz") as archive:
            archive.add(results, "results", filter=anonymous)


if __name__ == "__main__":
    record()
