"""Where the workflow's own files are."""

from pathlib import Path

PACKAGE = Path(__file__).parent

# A wheel carries the workflow inside the package; a checkout has it at its top.
ROOT = PACKAGE / "_bundled" if (PACKAGE / "_bundled").is_dir() else PACKAGE.parents[1]
SNAKEFILE = ROOT / "Snakefile"
PROFILES = ROOT / "workflow" / "profiles"


def default_config() -> Path:
    """The working directory's config.yaml, or else the reference experiment's."""
    return local if (local := Path("config.yaml")).is_file() else ROOT / "config.yaml"
