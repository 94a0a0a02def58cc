"""The claims as a table: CSV for programs, HTML for the report, Markdown for the manual."""

from html import escape
from pathlib import Path

from gaborcl._io.results import write_results
from gaborcl._io.store import write_text
from gaborcl._paper.verdict import RULE, Claim

_HEADER = ("claim", "paper", "measured", "uncertainty", "verdict", "tolerance")
_QUICK = "This is the quick study, at reduced size: its verdicts say nothing about the paper."
_STYLE = (
    "body{font:15px sans-serif;margin:1.5em;background:white}table{border-collapse:collapse}"
    "td,th{padding:.3em .7em;border-bottom:1px solid #ccc;text-align:left}"
    ".disagrees{background:#fbe3d0}.inconclusive{background:#eee}"
)


def _cells(claim: Claim) -> tuple[str, ...]:
    value, uncertainty = claim.measured
    numbers = (f"{value:.3g}", f"{uncertainty:.2g}")
    return claim.text, claim.paper, *numbers, claim.verdict, claim.tolerance


def _html(claims: list[Claim], notes: list[str]) -> str:
    def row(cells: tuple[str, ...], tag: str, kind: str = "") -> str:
        return f'<tr class="{kind}">{"".join(f"<{tag}>{escape(c)}</{tag}>" for c in cells)}</tr>'

    lines = [f'<!doctype html><meta charset="utf-8"><title>Claims</title><style>{_STYLE}</style>']
    lines += [*(f"<p>{escape(note)}</p>" for note in notes), "<table>", row(_HEADER, "th")]
    return "\n".join([*lines, *(row(_cells(c), "td", c.verdict) for c in claims), "</table>\n"])


def write_claims(path: Path, claims: list[Claim], *, quick: bool) -> None:
    """The CSV file `path`, with the other two beside it."""
    rows = [_HEADER, ("---",) * len(_HEADER), *map(_cells, claims)]
    write_text(path.with_suffix(".md"), "".join(f"| {' | '.join(row)} |\n" for row in rows))
    write_text(path.with_suffix(".html"), _html(claims, [_QUICK, RULE] if quick else [RULE]))
    exact = ((c.text, c.paper, *c.measured, c.verdict, c.tolerance) for c in claims)
    write_results(path, [dict(zip(_HEADER, row, strict=True)) for row in exact])
