"""Starts Snakemake on the workflow, with the local profile unless another is named."""

import atexit
import contextlib
import gc
import json
import os
import re
import signal
import sys
from collections.abc import Sequence
from pathlib import Path

from gaborcl._errors import InputError
from gaborcl._location import PROFILES, SNAKEFILE
from gaborcl._workflow import engine, forks, lock
from gaborcl._workflow.ending import stop, stop_interrupted


def _machine_mb() -> int:
    """The machine's memory, or a container's share of it."""
    import psutil

    limit = Path("/sys/fs/cgroup/memory.max")
    text = limit.read_text().strip() if limit.exists() else ""
    share = int(text) if text.isdecimal() else sys.maxsize
    return int(min(psutil.virtual_memory().total, share) / 1e6)


def _find_caches() -> None:
    """Where the home folder cannot be written, Snakemake and matplotlib cache in this one."""
    for variable, default in (("XDG_CACHE_HOME", ".cache"), ("XDG_CONFIG_HOME", ".config")):
        folder = Path(os.environ.get(variable) or Path(os.path.expanduser("~"), default))  # noqa: PTH111
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
        if not os.access(folder, os.W_OK):
            os.environ[variable] = str(Path(".snakemake", default).resolve())


def _check_syntax(path: Path) -> None:
    """Snakemake reads the file first, and would say less of what is wrong with it."""
    from gaborcl._config.load import read_yaml

    read_yaml(path)
    try:
        path.read_text(encoding="utf-8")
    except UnicodeDecodeError:
        raise InputError(
            f"{path} is not in UTF-8, which Snakemake needs. Save it as UTF-8."
        ) from None


def _nested(entry: str) -> str:
    """An entry of --config, with a dotted key rewritten as the mapping that Snakemake takes."""
    import yaml

    key, equals, text = entry.partition("=")
    top, *below = key.split(".")
    if not (equals and re.fullmatch(r"[a-zA-Z_][\w-]*\w", top) and all(below)):
        raise InputError(f"--config {entry} is not a key and a value. Write it like seed=2.")
    if any(map(str.isdecimal, below[1:])):
        raise InputError(f"--config {key} names one entry of a list. Give the whole list.")
    if not below:
        return entry
    try:
        value = yaml.load(text, yaml.BaseLoader)
    except (yaml.YAMLError, RecursionError):
        raise InputError(f"--config {key}: its value is not valid YAML. Check it.") from None
    for part in reversed(below):
        value = {part: value}
    return f"{top}={json.dumps(value, ensure_ascii=False)}"


def _with_profile(options: Sequence[str]) -> list[str]:
    """The bundled profiles may be named without their folder."""
    words = [
        word
        for option in options
        for word in (option.split("=", 1) if option.startswith("--profile=") else [option])
    ]
    if "--profile" not in words and not os.environ.get("SNAKEMAKE_PROFILE"):
        words = ["--profile", "local", *words]
    return [
        str(PROFILES / word) if before == "--profile" and word in ("local", "slurm") else word
        for before, word in zip(["", *words], words, strict=False)
    ]


def _run(options: Sequence[str]) -> int:
    _find_caches()
    # Collecting all of Snakemake's objects would hold the exit for a third of a second.
    atexit.register(gc.freeze)
    runs_jobs = not {"-n", "--dry-run", "--dryrun", "-t", "--touch", "-h", "--help"} & {*options}
    can_fork = runs_jobs and forks.start_server()
    command = engine.CommandLine(["--snakefile", str(SNAKEFILE), *_with_profile(options)])
    try:
        for path in command.config_files:
            _check_syntax(path)
        command.config = command.config and [_nested(entry) for entry in command.config]
    except InputError as error:
        stop(str(error))
    if command.is_local and can_fork:
        engine.run_scripts_with(forks.run_script)
    if command.is_local:
        command.lift_rate_limit()
        command.default_memory(_machine_mb())
    if sys.stderr.isatty():
        # This comes before the Snakefile, which takes the terminal over, is read.
        engine.hide_message("Assuming unrestricted")
    return 0 if command.run() else 1


def launch(options: Sequence[str]) -> int:
    """Run Snakemake with these command-line options, and return its exit status."""
    try:
        return _run(options)
    except KeyboardInterrupt:
        stop_interrupted(signal.SIGINT)
    finally:
        lock.release_all()


if __name__ == "__main__":
    sys.exit(launch(sys.argv[1:]))
