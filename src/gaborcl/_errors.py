"""How the package speaks to its user."""

import logging

log = logging.getLogger("gaborcl")


class InputError(ValueError):
    """Bad input. The message names the file or key, the cause and the cure."""
