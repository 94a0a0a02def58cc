"""Starts Snakemake on the workflow, with the local profile unless another is named."""

import sys
from collections.abc import Sequence
from pathlib import Path

from gaborcl._config.load import read_yaml
from gaborcl._errors import InputError
from gaborcl._workflow import terminal
from gaborcl._workflow.location import PROFILES, SNAKEFILE
from gaborcl._workflow.rules import machine_mb


def _check_syntax(path: Path) -> None:
    """Snakemake reads the file first, and would say less of what is wrong with it."""
    read_yaml(path)
    try:
        path.read_text(encoding="utf-8")
    except UnicodeDecodeError:
        raise InputError(
            f"{path} is not in UTF-8, which Snakemake needs. Save it as UTF-8."
        ) from None


def launch(options: Sequence[str]) -> int:
    """Run Snakemake with these command-line options, and return its exit status."""
    from snakemake.cli import args_to_api, get_argument_parser, parse_args

    given = get_argument_parser().parse_args(list(options))
    # The bundled profiles may be named without their folder.
    options = [
        str(PROFILES / word) if before == "--profile" and word in ("local", "slurm") else word
        for before, word in zip(["", *options], options, strict=False)
    ]
    defaults = ["--snakefile", str(SNAKEFILE)]
    if not given.profile:
        defaults = ["--profile", str(PROFILES / "local"), *defaults]
        if given.executor in (None, "local"):
            defaults = ["--resources", f"mem_mb={machine_mb()}", *defaults]
    try:
        for path in given.configfile or []:
            _check_syntax(Path(path))
    except InputError as error:
        terminal.stop(str(error))
    parser, arguments = parse_args([*defaults, *options])
    return 0 if args_to_api(arguments, parser) else 1


if __name__ == "__main__":
    sys.exit(launch(sys.argv[1:]))
