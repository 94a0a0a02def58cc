import json
import textwrap
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gaborcl import InputError
from gaborcl._cli import main
from gaborcl._config.load import load_config
from gaborcl._config.reference import reference_page
from gaborcl._location import ROOT

CLEAN = """
experiments:
  a:
    nside: 64
    spectrum: {model: scdm}
    noise: {model: uniform, uk_arcmin: 100}
    patches: [{lon: 45, lat: 10, window: {shape: tophat, radius_deg: 20}}]
    bins: {count: 4}
    estimators: [gls]
    noise_covariance: [analytic, 2000]
    pixel_window: true
    realisations: 10000
"""
PATCHES = "[{lon: 45, lat: 10, window: {shape: tophat, radius_deg: 20}}]"


def load(folder, text, **overrides):
    path = folder / "c.yaml"
    path.write_bytes(text if isinstance(text, bytes) else textwrap.dedent(text).encode())
    return load_config([path], overrides)


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ("10000", "1e4"),
        ("10000", "10_000"),
        ("10000", "'10000.0'"),
        ("nside: 64", 'nside: "64"'),
        ("lon: 45", "lon: 045"),
        ("uk_arcmin: 100", "uk_arcmin: 1.E+2"),
        ("scdm", "SCDM"),
        ("tophat", "TopHat"),
        ("[gls]", "GLS"),
        ("[gls]", "[gls, gls]"),
        ("[analytic, 2000]", "[Analytic, 2e3]"),
        ("true", "Yes"),
        ("bins:", "beam:\n    bins:"),
        ("\n", "\r\n"),
        ("\nexperiments", "\ufeffexperiments"),
    ],
)
def test_yaml_as_people_type_it(tmp_path, clean, typed):
    assert clean in CLEAN
    assert load(tmp_path, CLEAN.replace(clean, typed).encode()) == load(tmp_path, CLEAN)


@pytest.mark.parametrize(
    ("clean", "typed", "message"),
    [
        (
            "realisations",
            "realizations",
            r"experiments\.a: unknown key 'realizations'\. Did you mean realisations\?",
        ),
        (
            "radius_deg",
            "radius",
            r"a\.patches\[0\]\.window: unknown key 'radius'\. Did you mean radius_deg",
        ),
        ("experiments", "experiment", "Did you mean experiments"),
        ("tophat", "top_hat", "'top_hat' is not a choice. Did you mean tophat"),
        ("nside: 64", "nside: 64\n    nside: 32", "'nside' appears twice, on lines 4 and 5"),
        ("nside: 64", "nside: 100", "not a power of two"),
        ("nside: 64", "nside: 32768", "nside: 32768 is not accepted.*16384"),
        ("nside: 64", "", "Add nside"),
        ("nside: 64", "\tnside: 64", "line 4 is not valid YAML"),
        ("10000", "10.5", "not a whole number"),
        ("10000", "-1", "realisations: -1 is not accepted"),
        ("lat: 10", "lat: 10deg", "lat: '10deg' is not a number"),
        ("lat: 10", "lat: nan", "not a number"),
        ("lat: 10", "lat: 100", "less than or equal to 90"),
        ("    bins: {count: 4}\n", "", r"a\.bins is missing"),
        ("{count: 4}", "4", "not a set of keys"),
        ("{count: 4}", "{count: 4, edges: [2, 9]}", "has both count and edges"),
        (", uk_arcmin: 100", "", "exactly one of: uk_arcmin, unit_snr_at"),
        ("uk_arcmin: 100", "uk_arcmin: 100, knee: 3", "knee does not go with model: uniform"),
        ("model: uniform", "model: one_over_f", "no analytic covariance"),
        (
            "model: uniform, uk_arcmin: 100",
            "model: files, files: n*.fits",
            "no analytic covariance",
        ),
        ("model: uniform, uk_arcmin: 100", "model: map, file: h.fits, kind: hits", "needs sigma0"),
        ("{model: scdm}", "{file: c.txt, unit: Jy}", "not a known unit"),
        ("2000]", "many]", "a number of noise simulations"),
        ("[gls]", "[likelihood]\n    stokes: qu", "is for temperature only"),
        ("[gls]", "gls\n    stokes: TEB", "'TEB' is not a choice. Use one of: I, QU, IQU"),
        ("[gls]", "gls\n    error_bound: maybe", "Use auto, true or false"),
        ("[gls]", "gls\n    map: {file: {Q: q.fits}}", r"map\.file: is incomplete"),
        ("[gls]", "gls\n    map: {file: {q: q.fits, u: u.fits}}", r"map\.file has no I"),
        ("[gls]", "gls\n    map: {file: {Q: a.fits, U: a.fits}}", "names one file twice"),
        ("[gls]", "gls\n    stokes: QU\n    map: {file: m, column: 1}", "each of Q, U"),
        ("[gls]", "gls\n    map: {file: m, hdu: [1]}", r"map\.hdu: .* neither a name nor"),
        ("[gls]", "gls\n    templates: {file: t, unit: K}", "unknown key 'unit'"),
        ("[gls]", "gls\n    parameters: lensing", "changes only BB"),
        ("[gls]", "gls\n    parameters: ['a;b']", "not a parameter's name"),
        ("[gls]", "gls\n    sacc: {frequency_ghz: 90}", r"sacc\.quantity is missing"),
        ("{model: scdm}", "{file: c.txt}\n    parameters: r", "has only an amplitude"),
        ("{model: scdm}", "{file: c.txt, r: 0.1}", "r does not go with file"),
        ("{model: scdm}", "{camb: {r: 1}, r: 0.1}", "has r twice"),
        ("{model: scdm}", "{file: c.txt, column: 1}\n    stokes: QU", "needs several"),
        ("{model: scdm}", "{file: c.txt, column: {ET: 1}}", "'ET' is not a choice"),
        ("model: uniform, uk_arcmin: 100", "model: none, pol_ratio: 2", "pol_ratio does not go"),
        ("[gls]", "gls\n    mask: {holes: [[10, 95, 1]]}", "is not a hole"),
        (PATCHES, "footprnt", "Did you mean footprint"),
        pytest.param("{count: 4}", "[" * 5000 + "]" * 5000, "levels deep.*aliases", id="deep"),
        pytest.param("{count: 4}", "{a: " * 100 + "}" * 100, "levels deep", id="less deep"),
        ("{model: scdm}", "{camb: {H0: &loop [*loop]}}", "levels deep"),
        ("{model: scdm}", "{camb: {H0: &loop [*loop, *loop]}}", "aliases expand"),
        ("experiments", "outdir: 'a{b}'\nexperiments", "brace"),
        ("experiments", "outdir: 'a<b>'\nexperiments", "a < or"),
        ("experiments", "compare: [b]\nexperiments", "not an experiment"),
    ],
)
def test_a_mistake_gets_one_sentence(tmp_path, clean, typed, message):
    assert clean in CLEAN
    with pytest.raises(InputError, match=f"c.yaml.*{message}") as error:
        load(tmp_path, CLEAN.replace(clean, typed).encode())
    assert "\n" not in str(error.value)


@pytest.mark.parametrize(
    "name",
    [
        "../up",
        "/abs",
        "a/b",
        "..",
        "$(id)",
        "a;b",
        "<b>",
        "=1+1",
        "-rf",
        "a b",
        "_store",
        "{x}",
        "a\n",
    ],
)
def test_names_that_could_act_are_refused(tmp_path, name):
    with pytest.raises(InputError, match=r"experiment name .* is not allowed"):
        load(tmp_path, CLEAN.replace("  a:", f"  {json.dumps(name)}:"))


def test_names_may_be_numbers_or_accented_but_not_differ_in_case_alone(tmp_path):
    text = CLEAN.replace("  a:", "  143: &base") + "  été: {<<: *base, nside: 32}\n"
    assert {k: e.nside for k, e in load(tmp_path, text).experiments.items()} == {
        "143": 64,
        "été": 32,
    }
    with pytest.raises(InputError, match="share a folder"):
        load(tmp_path, text + "  Été: *base\n")


def test_overrides_update_single_keys(tmp_path):
    config = load(tmp_path, CLEAN, seed=5, experiments={"a": {"realisations": 3}})
    assert (config.seed, config.experiments["a"].realisations, config.experiments["a"].nside) == (
        5,
        3,
        64,
    )


@given(text=st.text(alphabet="[]{}:,- \n&*!'a1", max_size=12))
def test_any_damage_gives_a_config_or_a_message(tmp_path_factory, text):
    try:
        config = load(tmp_path_factory.getbasetemp(), CLEAN.replace("{count: 4}", text).encode())
    except InputError as error:
        assert str(error).count("c.yaml") == 1
    else:
        assert config.experiments["a"].nside == 64


@pytest.mark.parametrize(
    "path",
    [ROOT / "config.yaml", *sorted(ROOT.glob("workflow/studies/*.yaml"))],
    ids=lambda path: path.name,
)
def test_the_shipped_configs_are_valid(path):
    assert load_config([path]).experiments


def test_the_commented_example_in_the_starter_config_is_valid(tmp_path):
    head, example = (ROOT / "config.yaml").read_text(encoding="utf-8").split("  # my_map:")
    assert (
        load(tmp_path, head + "  my_map:" + example.replace("\n  # ", "\n  "))
        .experiments["my_map"]
        .map
    )


def test_the_reference_page_is_current():
    assert (ROOT / "docs" / "config.md").read_text(encoding="utf-8") == reference_page(), (
        "run: gaborcl reference > docs/config.md"
    )


def test_the_json_schema_accepts_the_default_config_and_no_typo(capsys):
    import jsonschema
    import yaml

    main(["schema"])
    schema, config = (
        json.loads(capsys.readouterr().out),
        yaml.safe_load((ROOT / "config.yaml").read_bytes()),
    )
    jsonschema.validate(config, schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate({**config, "sead": 1}, schema)


def test_init_never_overwrites(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    main(["init"])
    assert "reference" in load_config([Path("config.yaml")]).experiments
    with pytest.raises(SystemExit):
        main(["init"])
    assert "exists already" in capsys.readouterr().err
