"""Whether some maps are filtered copies of the skies that they stand for.

Under its own weights, a filter that removes modes leaves a copy f of a sky s with the correlation
ρ ≥ |f|/|s|. We may lack those weights, and a real map-maker spills into its shallow pixels, so only
the cube of that is expected. The copy of another sky has ρ = 0, to within the scatter that the
other skies of its group show.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gaborcl._errors import InputError
from gaborcl._survey.fields import Field
from gaborcl._types import Floats

# Rounding changes a sky by less than the first share of its rms, and a filter by over the second.
_UNCHANGED, _CHANGED = 1e-4, 1e-2
# Units differ by 1000. No filter changes a whole sky's rms by the first factor, nor that of one sky
# by the second more than those like it.
_MOST_GAIN, _MOST_OVER_OTHERS = 30, 100
# ρ is judged only if half of what is expected is so many σ from zero.
_SIGMAS = 4.0


@dataclass(frozen=True)
class Copies:
    """A group of `skies` of one spectrum, and the `filtered` maps in the files `names`: both
    (skies, Stokes parameters, pixels). `key` starts the keys of their pipeline.
    """

    skies: Floats
    filtered: Floats
    names: Sequence[str]
    key: str

    def _refuse(self, wrong: Floats, problem: str) -> None:
        if wrong.any():
            others = f" So do {wrong.sum() - 1} more." if wrong.sum() > 1 else ""
            raise InputError(
                f"{self.names[int(wrong.argmax())]} {problem}{others} If your filter really does "
                f"that, set {self.key}check: false."
            )

    def _check_changed(self, *, whole: bool) -> None:
        """A filter may leave some shells alone, but not a whole sky."""
        difference, size = (
            np.linalg.norm(x, axis=(1, 2)) for x in (self.filtered - self.skies, self.skies)
        )
        must_change = whole or np.median(difference / size) > _CHANGED
        unchanged = must_change & (difference < _UNCHANGED * size)
        self._refuse(unchanged, "equals its sky, so it looks unfiltered. Filter that sky again.")

    def _check_unit(self, gain: Floats, *, whole: bool) -> None:
        typical = np.median(gain)
        wrong = (gain > _MOST_OVER_OTHERS * typical) | (gain < typical / _MOST_OVER_OTHERS)
        if whole:
            wrong = (gain > _MOST_GAIN) | (gain < 1 / _MOST_GAIN)
        self._refuse(
            wrong,
            f"has {gain[wrong.argmax()]:.2g} times the rms of its sky, so its unit looks wrong. "
            f"Correct its header, or {self.key}unit.",
        )

    def _check_source(self, correlations: Floats, gain: Floats) -> None:
        own = correlations.diagonal()
        typical = np.median(own)
        least = np.maximum(np.minimum(gain, 1) ** 3, typical) / 2
        chance = np.sqrt(np.mean(correlations[~np.eye(len(own), dtype=bool)] ** 2))
        scatter = chance * (1 - typical**2)
        wrong = (own < least) & (least > _SIGMAS * scatter)
        # With few modes, only the group as a whole can tell.
        if own.mean() < least.mean() > _SIGMAS * chance / np.sqrt(len(own)):
            wrong = own < least
        self._refuse(
            wrong,
            "does not follow its sky, so it looks stale or made from another. Filter today's "
            "skies, with no noise, and check the ordering and the sign of U.",
        )

    def check(self, fields: Sequence[Field], *, whole: bool) -> None:
        """In the `fields` that have power. `whole` skies have it at every ℓ."""
        self._check_changed(whole=whole)
        for field in fields:
            skies, filtered = (
                x[:, field.rows].reshape(len(x), -1).astype(float)
                for x in (self.skies, self.filtered)
            )
            sky_rms, rms = (np.linalg.norm(x, axis=1) + 1e-100 for x in (skies, filtered))
            self._check_unit(rms / sky_rms, whole=whole)
            self._check_source(filtered @ skies.T / np.outer(rms, sky_rms), rms / sky_rms)
