"""The reference page of the config, written from its JSON schema."""

import json
from typing import Any

from gaborcl._config.schema import Config

_ORDER = (
    "Config Experiment CarSection Spectrum Beam Transfer FilterSection MatrixSection ScansSection "
    "PipelineSection FourierSection Noise NoiseSpectrum ChannelSection Bandpass Uncertainties "
    "ForegroundsSection Component PatchSection Grid Window BinsSection Inputs Map CrossMap "
    "ForegroundMap StokesFiles Mask Template Sacc Paper"
)
_TITLES = {
    "Config": "Top level",
    "FilterSection": "filter",
    "MatrixSection": "filter.matrix",
    "ScansSection": "filter.scans",
    "PipelineSection": "filter.pipeline",
    "CarSection": "car",
    "FourierSection": "filter.fourier",
    "BinsSection": "bins",
    "PatchSection": "patch",
    "CrossMap": "cross_map",
    "StokesFiles": "file",
    "NoiseSpectrum": "noise.spectrum",
    "ChannelSection": "channel",
    "ForegroundsSection": "foregrounds",
    "ForegroundMap": "foreground_map",
}
_BOUNDS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤"}
_TYPES = {
    "integer": "whole number",
    "string": "text",
    "boolean": "true or false",
    "object": "mapping",
}
_INTRODUCTION = """# Config reference

<!-- Written by `gaborcl reference`. Edit src/gaborcl/_config instead. -->

Your file replaces the default one whole. Paths are relative to the working directory. Unknown and
repeated keys are errors. Numbers may be quoted or written like `1e4`, named choices take any letter
case, and a list of one may be written as its item. `gaborcl schema` prints a JSON schema.
[Input files](files.md) covers `hdu`, `column`, `ordering`, `unit` and `kind`.
"""


def _title(name: str) -> str:
    return _TITLES.get(name, name.lower())


def _values(schema: dict[str, Any]) -> str:
    if "$ref" in schema:
        title = _title(schema["$ref"].rsplit("/", 1)[1])
        return f"[{title}](#{title.replace('.', '')})"
    if options := schema.get("anyOf") or schema.get("oneOf"):
        return " or ".join(_values(option) for option in options if option.get("type") != "null")
    if "enum" in schema or "const" in schema:
        return ", ".join(f"`{choice}`" for choice in schema.get("enum") or [schema["const"]])
    if schema["type"] == "array":
        return f"list of {_values(schema['items'])}"
    if "$ref" in str(schema.get("additionalProperties")):
        return f"name: {_values(schema['additionalProperties'])}"
    bounds = [f"{sign} {schema[key]:.10g}" for key, sign in _BOUNDS.items() if key in schema]
    kind = schema.get("format") or _TYPES.get(schema["type"], schema["type"])
    return f"{kind} {', '.join(bounds)}".strip()


def reference_page() -> str:
    """The page, in Markdown."""
    schema = Config.model_json_schema()
    sections = {"Config": schema, **schema["$defs"]}
    lines = [_INTRODUCTION]
    for name in sorted(sections, key=_ORDER.split().index):
        section = sections[name]
        lines += [f"## {_title(name)}\n", " ".join(section["description"].split()) + "\n"]
        lines += ["| key | values | default | meaning |", "|---|---|---|---|"]
        for key, field in section["properties"].items():
            default = field.get("default")
            text = f"{default:.4g}" if isinstance(default, float) else json.dumps(default)
            shown = "" if default in (None, [], {}) else f"`{text}`".replace('"', "")
            shown = "required" if key in section.get("required", []) else shown
            lines.append(
                f"| `{key}` | {_values(field)} | {shown} | "
                f"{' '.join(field['description'].split())} |"
            )
        lines.append("")
    return "\n".join(lines)
