"""The `paper` section of the config."""

from gaborcl._config.section import Section


class Paper(Section):
    """Settings of the paper's figures."""

    quick: bool = False
    """Mark each figure as made at reduced size."""
