"""The tutorial runs as written, and the site stands alone."""

import re
import shlex
import shutil
import subprocess
import sys
from decimal import Decimal

import pytest

import gaborcl
from gaborcl._location import ROOT
from gaborcl._workflow.public_data import PUBLIC_FILES

STEPS = re.split(r"(?m)^## \d\. ", (ROOT / "docs" / "tutorial.md").read_text("utf-8"))[1:]
FRACTION = re.compile(r"\d+\.\d+")


def assert_printed(quoted, output):
    printed = output.split("results are in")[1].splitlines()[1 : 1 + len(quoted)]
    for page, run in zip(quoted, printed, strict=True):
        assert FRACTION.sub("#", page) == FRACTION.sub("#", run.strip())
        for old, new in zip(FRACTION.findall(page), FRACTION.findall(run), strict=True):
            last_digit = 10.0 ** Decimal(old).as_tuple().exponent
            assert float(new) == pytest.approx(float(old), abs=2.5 * last_digit), run


def output_of(line, folder):
    program, *options = shlex.split(line)
    if program == "./run":
        # That script starts this, in an environment that it would first install.
        command = [sys.executable, "-m", "gaborcl._launch", *options, "--cores=1"]
    else:
        assert program == ".venv/bin/python"
        command = [sys.executable, ROOT / options[0], *options[1:]]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.slow
@pytest.mark.parametrize("step", STEPS, ids=[step.splitlines()[0] for step in STEPS])
def test_a_step_of_the_tutorial_prints_what_the_page_says(step, tmp_path, request):
    shutil.copy(ROOT / "config.yaml", tmp_path)
    if "resources/" in step:
        # With every public file in place, nothing is downloaded.
        (tmp_path / "resources").mkdir()
        for name in PUBLIC_FILES:
            shutil.copy(request.getfixturevalue("public_data") / name, tmp_path / "resources")
    blocks = re.findall(r"(?s)```(\w+)\n(.*?)```", step)
    assert {"sh", "text"} <= {language for language, _ in blocks}
    for language, text in blocks:
        if language == "yaml":
            saved = tmp_path / re.search(r"Save this as `(.*?)`", step)[1]
            saved.write_text(text, encoding="utf-8")
        elif language == "diff":
            before = saved.read_text("utf-8")
            after = before + text[1:] if text[0] == "+" else before.replace(text[1:], "")
            saved.write_text(after, encoding="utf-8")
        elif language == "sh":
            *_, output = [output_of(line, tmp_path) for line in text.splitlines()]
        else:
            assert_printed(text.splitlines(), output)
    for path in re.findall(r"`(results/.*?)`", step):
        assert (tmp_path / path).is_file()


@pytest.mark.slow
def test_the_site_has_equations_and_every_public_name_and_fetches_nothing(tmp_path):
    command = [sys.executable, "-m", "sphinx", "--quiet", "--conf-dir", ROOT / "docs"]
    subprocess.run([*command, ROOT, tmp_path], check=True)
    assert "<math" in (tmp_path / "docs" / "outputs.html").read_text("utf-8")
    reference = (tmp_path / "docs" / "python.html").read_text("utf-8")
    documented = set(re.findall(r'id="gaborcl\.(\w+)"', reference))
    assert documented >= set(gaborcl.__all__) - {"SNAKEFILE"}
    assert "footprint" in (tmp_path / "searchindex.js").read_text("utf-8")
    assert (tmp_path / "index.html").is_file()
    fetched = r"""(<(script|link|img)[^>]*(src|href)=|url\(|@import )["']?(https?:)?//"""
    for path in [*tmp_path.rglob("*.html"), *tmp_path.rglob("*.css")]:
        assert not re.search(fetched, path.read_text("utf-8")), path
