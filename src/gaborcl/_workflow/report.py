"""One self-contained page: the results first, then the settings."""

import base64
from collections.abc import Iterator, Mapping, Sequence
from html import escape
from pathlib import Path

from gaborcl._workflow.digest import headlines, read_rows, rounded

# In the order of the page.
CAPTIONS = {
    "sweep_parameters": "The forecast error of each parameter at each point of the sweep.",
    "sweep": "The forecast errors of the band powers at each point of the sweep.",
    "parameters": "Each parameter's forecast, and each pair's at 68% and 95%, over any fits.",
    "bandpowers": "Band powers over the configured spectrum, and their distance from that "
    "spectrum as the windows see it.",
    "errors": "Fisher errors, with the scatter of any realisations, the Knox-type formula and, "
    "where it is known, the Cramér–Rao bound.",
    "bias": "The mean estimate less the expected one, in units of one realisation's scatter.",
    "correlation": "Correlation between bins, as predicted and as any realisations show it.",
    "noise_covariance": "The scatter of the same realisations under each noise covariance.",
    "departures": "Each patch's own band powers less the joint ones, over that patch's error.",
    "patches": "The weight that the windows and the mask give to the sky.",
    "error_over_bound": "Each experiment's errors over the smallest that its patch allows.",
}
_OPEN = ("claims.csv", "bandpowers.csv", "summary.csv", "parameters.csv")
_MOST_ROWS = 300
_STYLE = """
body{font:15px/1.45 system-ui,sans-serif;max-width:70em;margin:auto;padding:1em;background:white}
figure{display:inline-block;vertical-align:top;margin:.5em;max-width:min(33em,95%)}
img{max-width:100%;cursor:zoom-in}figure:focus{max-width:100%}figcaption{color:#555}
table{border-collapse:collapse}td,th{padding:.15em .6em;border-bottom:1px solid #ddd}
td{text-align:right}details{margin:.5em 0;overflow-x:auto}nav a{margin-right:1em}
.warning{background:#fbe3d0;border-left:4px solid #d55e00;padding:.4em .8em}
"""


def _table(path: Path) -> str:
    rows = read_rows(path)
    head = "".join(f"<th>{escape(name)}</th>" for name in rows[0])
    body = "".join(
        "<tr>" + "".join(f"<td>{escape(rounded(cell))}</td>" for cell in row.values()) + "</tr>"
        for row in rows[:_MOST_ROWS]
    )
    cut = f" (the first {_MOST_ROWS} of {len(rows)} rows)" * (len(rows) > _MOST_ROWS)
    return (
        f"<details{' open' * (path.name in _OPEN)}><summary>{escape(path.name)}{cut}</summary>"
        f"<table><tr>{head}</tr>{body}</table></details>"
    )


def _section(files: Sequence[Path], captions: Mapping[str, str]) -> Iterator[str]:
    for path in (path for path in files if path.name == "warnings.txt"):
        for line in path.read_text(encoding="utf-8").splitlines():
            yield f'<p class="warning">{escape(line)}</p>'
    yield from (f"<p>{escape(line)}</p>" for line in headlines(files))
    rank = {stem: place for place, stem in enumerate(captions)}
    for path in sorted(files, key=lambda path: rank.get(path.stem, len(rank))):
        if path.suffix == ".png":
            yield (
                f'<figure tabindex="0"><img alt="{escape(path.name)}" src="data:image/png;base64,'
                f'{base64.b64encode(path.read_bytes()).decode()}">'
                f"<figcaption>{escape(captions.get(path.stem, ''))}</figcaption></figure>"
            )
    tables = [path for path in files if path.suffix == ".csv" and path.parent.name != "figures"]
    yield from map(_table, sorted(tables, key=lambda path: path.name not in _OPEN))


def page(sections: Mapping[str, Sequence[str]], captions: Mapping[str, str], settings: str) -> str:
    """The report on each named group of results. `captions` are by a figure's stem."""
    names = [escape(name) for name in sections]
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        f"<title>gaborcl: {', '.join(names)}</title><style>{_STYLE}</style><nav>",
        *(f'<a href="#{name}">{name}</a>' for name in names),
        '<a href="#_settings">settings</a></nav>',
    ]
    for name, files in zip(names, sections.values(), strict=True):
        parts.append(f'<h2 id="{name}">{name}</h2>')
        parts += _section([Path(file) for file in files], {**CAPTIONS, **captions})
    parts += [
        "<p>Band powers are D = ℓ(ℓ+1)C_ℓ/2π in µK², free of beam and pixel window. The manual's "
        "page on outputs describes each column.</p>",
        f'<h2 id="_settings">Settings</h2><pre>{escape(settings)}</pre></html>\n',
    ]
    return "\n".join(parts)
