"""The `gaborcl` command."""

import argparse
import json
import sys
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

from gaborcl._launch import launch
from gaborcl._location import ROOT
from gaborcl._workflow.ending import stop


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="gaborcl", description="CMB band powers from windowed patches of sky."
    )
    parser.add_argument("--version", action="version", version=version("gaborcl"))
    commands = parser.add_subparsers(dest="command", required=True)
    run = commands.add_parser("run", help="run the workflow on a config file")
    run.add_argument("config", help="the config file")
    run.add_argument("options", nargs=argparse.REMAINDER, help="options for Snakemake")
    init = commands.add_parser("init", help="write a commented starter config")
    init.add_argument(
        "file",
        nargs="?",
        type=Path,
        default=Path("config.yaml"),
        help="where to write it (default: config.yaml)",
    )
    commands.add_parser("schema", help="print the config's JSON schema")
    commands.add_parser("reference", help="print the config's reference page")
    return parser


def _init(path: Path) -> None:
    from gaborcl._io.store import write_text

    if path.exists():
        stop(f"{path} exists already. Move it, or name another file: gaborcl init FILE.")
    try:
        write_text(path, (ROOT / "config.yaml").read_text(encoding="utf-8"))
    except OSError as error:
        stop(f"Cannot write {path}: {error.strerror}. Choose another folder.")
    print(f"Wrote {path}. Edit it, then: gaborcl run {path}")


def main(words: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(words)
    if arguments.command == "run":
        return launch([f"--configfile={arguments.config}", *arguments.options])
    if arguments.command == "init":
        _init(arguments.file)
    elif arguments.command == "schema":
        from gaborcl._config.schema import Config

        print(json.dumps(Config.model_json_schema(), indent=1))
    else:
        from gaborcl._config.reference import reference_page

        sys.stdout.write(reference_page())
    return 0
