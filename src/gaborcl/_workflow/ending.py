"""How a run ends before its time."""

import sys
from typing import NoReturn

# The key in Snakemake's config that tells jobs to leave their errors to the main process.
ERRORS_REPEATED = "errors_repeated"


def stop(message: str, status: int = 2) -> NoReturn:
    """End the run with one message and no traceback."""
    print(f"gaborcl: {message}", file=sys.stderr)
    sys.exit(status)
