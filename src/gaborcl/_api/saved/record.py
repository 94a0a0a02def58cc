"""What a model's file holds, as plain data that owes nothing to the library's classes."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Record:
    """Each field is a record, an array, a number, text, None, or a tuple of those."""

    kind: str
    fields: dict[str, Any]
