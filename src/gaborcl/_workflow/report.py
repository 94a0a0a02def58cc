"""One self-contained page: the answers first, then the figures and tables, then the settings."""

import base64
import struct
from collections.abc import Iterator, Mapping, Sequence
from html import escape
from pathlib import Path

from gaborcl._workflow import digest

# In the order of the page.
CAPTIONS = {
    "posterior": "Each parameter's posterior, with the others marginalised and with r ≥ 0. The "
    "shading holds 95% of it for r, and 68% for any other.",
    "sweep_parameters": "The forecast error of each parameter at each point of the sweep.",
    "sweep": "The forecast errors of the band powers at each point of the sweep.",
    "parameters": "Each parameter, and each pair at 68% and 95%: as the map measures them, or else "
    "as forecast. Histograms and points are the fits to any realisations.",
    "bandpowers": "Band powers over the configured spectrum. Below, each one's distance from its "
    "expected value, in units of its error.",
    "null_tests": "Each null spectrum of the splits, in units of its error. The last panel shows "
    "the tests' probabilities, which follow the diagonal if the maps are clean.",
    "errors": "The predicted (Fisher) errors, with the scatter of any realisations, the Knox-type "
    "formula and, where it is known, the Cramér–Rao bound: the least error that the data allow.",
    "bias": "The mean estimate less the expected one, in units of one realisation's scatter. By "
    "chance, about one point in twenty lies outside the grey band.",
    "correlation": "Correlation between bins, as predicted and as any realisations show it.",
    "cross_spectra": "The band powers of every pair of channels, with the noise subtracted, and "
    "the size of each part of their model. The strip under each has its residuals, from −4σ to "
    "4σ. All panels of a spectrum have the same axes.",
    "frequencies": "The CMB and each foreground against frequency, and the noise of each channel "
    "with its beam divided out, in the bin nearest to ℓ = 80.",
    "transfer": "The fraction of each spectrum's power that the filter leaves and, below, what it "
    "leaks in from the others. The band powers are corrected for both.",
    "noise_covariance": "The scatter of the same realisations under each noise covariance.",
    "departures": "Each patch's own band powers less the joint ones, over that patch's error.",
    "patches": "The weight that the windows and the mask give to the sky and, for one patch, any "
    "white noise.",
    "error_over_bound": "Each experiment's errors over the smallest that its patch allows.",
    "noise_simulations": "How far each experiment's quoted errors are from the true ones, against "
    "its number of noise simulations. The truth is the analytic error if there is one, and else "
    "the scatter of the realisations.",
}
_OPEN = ("claims.csv", "bandpowers.csv", "summary.csv", "parameters.csv")
_SWEEPS = ("sweep.csv", "sweep_parameters.csv")
_MOST_ROWS = 300
# In pixels. A wider figure has several panels, which half a page would make too small.
_WIDEST_IN_A_COLUMN = 1200
_STYLE = """
body{font:15px/1.45 system-ui,sans-serif;max-width:76em;margin:auto;padding:1em;background:white;
color:#111;overflow-wrap:break-word}h1{font-size:1.4em;margin:0}h2{border-top:1px solid #ccc}
h2,h3{padding-top:.6em;margin-bottom:.4em}p{margin:.4em 0}.parameter{font-size:1.2em}
.figures{display:flex;flex-wrap:wrap;gap:1.5em 2%;justify-content:center;margin:1em 0}
figure{flex:1 1 26em;max-width:38em;min-width:0;margin:0;overflow-x:auto;text-align:center}
figure.wide,figure:focus{flex-basis:100%;max-width:100%}figcaption{color:#555;text-align:left}
img{max-width:100%;cursor:zoom-in}figure:focus img{max-width:max(100%,60em);cursor:auto}
table{border-collapse:collapse;font-size:13px}td,th{padding:.15em .5em;border-bottom:1px solid #ddd}
td,th{text-align:right}details,pre{margin:.5em 0;overflow-x:auto}
.passed,.doubtful,.unchecked,.warning{border-left:4px solid #999;padding:.3em .8em;background:#eee}
.passed{background:#ddf2ea;border-color:#009e73}
.doubtful,.warning{background:#fbe3d0;border-color:#d55e00}.doubtful{font-weight:600}
"""


def _paragraph(text: str, kind: str) -> str:
    return f'<p class="{kind}">{escape(text)}</p>'


def _answer(files: Sequence[Path]) -> Iterator[str]:
    yield from (_paragraph(line, "parameter") for line in digest.parameter_lines(files))
    yield from (_paragraph(one.sentence, one.outcome) for one in digest.verdicts(files))
    yield from (_paragraph(line, "warning") for line in digest.warnings(files))


def _figure(path: Path, caption: str) -> str:
    image = path.read_bytes()
    (width,) = struct.unpack_from(">I", image, 16)  # the first field of a PNG's header
    kind = "wide" if width > _WIDEST_IN_A_COLUMN else "narrow"
    return (
        f'<figure class="{kind}" tabindex="0"><img alt="{escape(path.name)}" '
        f'src="data:image/png;base64,{base64.b64encode(image).decode()}">'
        f"<figcaption>{escape(caption)}</figcaption></figure>"
    )


def _table(path: Path) -> str:
    rows = digest.read_rows(path)
    head = "".join(f"<th>{escape(name)}</th>" for name in rows[0])
    # A sweep's first columns hold the user's own values, of any type.
    swept = list(rows[0]).index("estimator") if path.name in _SWEEPS else 0
    body = ""
    for row in rows[:_MOST_ROWS]:
        values = list(row.values())
        shown = [*values[:swept], *map(digest.rounded, values[swept:])]
        cells = "".join(f"<td>{escape(cell)}</td>" for cell in shown)
        body += f"<tr>{cells}</tr>"
    cut = f" (the first {_MOST_ROWS} of {len(rows)} rows)" if len(rows) > _MOST_ROWS else ""
    return (
        f"<details{' open' if path.name in _OPEN else ''}>"
        f"<summary>{escape(path.name)}{cut}</summary>"
        f"<table><tr>{head}</tr>{body}</table></details>"
    )


def _details(files: Sequence[Path], captions: Mapping[str, str]) -> Iterator[str]:
    yield from (f"<p>{escape(line)}</p>" for line in digest.headlines(files))
    rank = {stem: place for place, stem in enumerate(captions)}
    images = [path for path in files if path.suffix == ".png"]
    yield '<div class="figures">'
    for path in sorted(images, key=lambda path: rank.get(path.stem, len(rank))):
        yield _figure(path, captions.get(path.stem, ""))
    yield "</div>"
    tables = [path for path in files if path.suffix == ".csv" and path.parent.name != "figures"]
    yield from map(_table, sorted(tables, key=lambda path: path.name not in _OPEN))


def page(sections: Mapping[str, Sequence[str]], captions: Mapping[str, str], settings: str) -> str:
    """The report on each named group of results. `captions` are by a figure's stem."""
    groups = {escape(name): [Path(file) for file in files] for name, files in sections.items()}
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width,initial-scale=1">',
        f"<title>gaborcl: {', '.join(groups)}</title><style>{_STYLE}</style>",
        "<h1>gaborcl results</h1>",
    ]
    for name, files in groups.items():
        parts.append(f'<h3><a href="#{name}">{name}</a></h3>')
        parts += _answer(files)
    parts.append('<p><a href="#_settings">Settings</a>. Click or tap a figure to enlarge it.</p>')
    for name, files in groups.items():
        parts.append(f'<h2 id="{name}">{name}</h2>')
        parts += _details(files, {**CAPTIONS, **captions})
    parts += [
        "<p>Band powers are D = ℓ(ℓ+1)C_ℓ/2π in µK², free of beam and pixel window. The manual's "
        "page on outputs describes each column.</p>",
        f'<h2 id="_settings">Settings</h2><pre>{escape(settings)}</pre></html>\n',
    ]
    return "\n".join(parts)
