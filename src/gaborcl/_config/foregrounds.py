"""The `foregrounds` section of the config."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from gaborcl._config.section import (
    ANY_CASE,
    AS_NUMBER,
    BY_FORM,
    ONE,
    SEVERAL,
    UPPER_KEYS,
    Gigahertz,
    NotNegative,
    Number,
    Section,
    Width,
    by_name,
)
from gaborcl._survey.foregrounds import Foreground, Foregrounds

MAX_COMPONENTS = 8
# A dot would split a parameter's name.
_NAME = re.compile(r"[^\W_]([\w +-]{0,30}[\w+-])?")
_NAME_RULE = "Start with a letter or digit, go on with those, spaces, _, + and -"

_Spectrum = Literal["TT", "TE", "EE", "BB", "TB", "EB"]
_Exponent = Annotated[float, Field(ge=-10, le=10), AS_NUMBER]


class Component(Section):
    """One of the `foregrounds.components`, with D_ℓ = amplitude (ℓ/80)^slope at its pivot."""

    sed: Annotated[Literal["power_law", "greybody"], ANY_CASE]
    """Its Rayleigh–Jeans temperature goes as ν^index, or as ν^(1 + index)/(exp(hν/kT) − 1)."""
    pivot_ghz: Gigahertz
    """The frequency at which `amplitude` is given."""
    index: _Exponent
    """The spectral index, such as 1.54 for dust and −3 for synchrotron."""
    kelvin: Annotated[float, Field(ge=1), AS_NUMBER] | None = None
    """`greybody`: its temperature T."""
    index_variance: NotNegative = 0.0
    """The variance of the index over the sky."""
    amplitude: Annotated[dict[_Spectrum, Number], Field(min_length=1), UPPER_KEYS]
    """D at ℓ = 80 and the pivot in thermodynamic µK², as in `{EE: 56, BB: 28}`. A spectrum that is
    left out is zero, and is not fitted.
    """
    slope: Annotated[
        Annotated[_Exponent, ONE] | Annotated[dict[_Spectrum, _Exponent], UPPER_KEYS, SEVERAL],
        BY_FORM,
    ]
    """The slope of D_ℓ: one for all spectra, or one for each, as in `{EE: -0.4, BB: -0.2}`."""

    @model_validator(mode="after")
    def _form(self) -> Self:
        if self.sed == "greybody" and self.kelvin is None:
            raise ValueError("sed: greybody needs kelvin. Add it.")
        if self.sed == "power_law" and self.kelvin is not None:
            raise ValueError("kelvin does not go with sed: power_law. Remove it.")
        if isinstance(self.slope, dict) and set(self.slope) != set(self.amplitude):
            raise ValueError(
                f"has slopes for {', '.join(self.slope) or 'nothing'} but amplitudes for "
                f"{', '.join(self.amplitude)}. Give both for the same spectra, or one slope."
            )
        return self

    def foreground(self, name: str) -> Foreground:
        slope = self.slope
        slopes = slope if isinstance(slope, dict) else dict.fromkeys(self.amplitude, slope)
        return Foreground(
            name=name,
            sed=self.sed,
            pivot_ghz=self.pivot_ghz,
            index=self.index,
            kelvin=self.kelvin,
            index_variance=self.index_variance,
            amplitudes=tuple(sorted(self.amplitude.items())),
            slopes=tuple(sorted(slopes.items())),
        )


def _named(components: Any) -> Any:
    components = by_name(components, _NAME, _NAME_RULE)
    if isinstance(components, dict) and "correlation" in components:
        raise ValueError("correlation is a parameter's name. Give the component another.")
    if isinstance(components, dict) and "CMB" in components:
        raise ValueError("CMB names the CMB's part of the model. Give the component another name.")
    return components


class ForegroundsSection(Section):
    """Gaussian foregrounds. They are simulated, and their parameters are fitted with the CMB."""

    components: Annotated[
        dict[str, Component],
        Field(min_length=1, max_length=MAX_COMPONENTS),
        BeforeValidator(_named),
    ]
    """Up to 8 components, by name."""
    correlation: Annotated[float, Field(ge=-1, le=1), AS_NUMBER] = 0.0
    """The correlation between the first two components."""
    priors: dict[str, Width] = Field(default={})
    """The widths of Gaussian priors, as in `{dust.index: 0.11, dust.slope.BB: 0}`: 0 fixes a
    parameter, and `.inf` frees it. `kelvin` and `index_variance` are fixed unless they are named.
    Amplitudes are free. Slopes and indices have a weak prior of 1, and `correlation` one of 0.5.
    """

    def model(self) -> Foregrounds:
        components = tuple(section.foreground(name) for name, section in self.components.items())
        return Foregrounds(components, self.correlation, tuple(sorted(self.priors.items())))
