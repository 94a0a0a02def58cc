"""The config file. This one model gives the validation, the JSON schema and the reference page."""

import re
from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, field_validator, model_validator

from gaborcl._config.experiment import ANALYTIC, Experiment
from gaborcl._config.paper import Paper
from gaborcl._config.section import DISTINCT, ONE_OR_MORE, File, Index, Section

__all__ = ["ANALYTIC", "Config", "Experiment"]


class Config(Section):
    """The top level."""

    outdir: File = Path("results")
    """The folder for results."""
    seed: Index = 1
    """The seed from which every realisation's is derived."""
    experiments: Annotated[dict[str, Experiment], Field(min_length=1)]
    """Experiments by name. A name starts with a letter or digit, and goes on with those, `_`, `-`
    and `.`.
    """
    compare: Annotated[list[str], ONE_OR_MORE, DISTINCT] = Field(default=[])
    """Experiments whose errors are drawn together in `comparison/`: over their Cramér–Rao bounds,
    and against the number of any noise simulations. One with no bound takes the first one's.
    """
    paper: Paper | None = None
    """Draw the paper's figures from the experiments of `workflow/studies/paper.yaml`."""

    @property
    def comparisons(self) -> dict[str, list[str]]:
        """The experiments in each figure of `compare`."""
        bounded, simulated = [], []
        for name in self.compare:
            one = self.experiments[name]
            has_truth = ANALYTIC in one.noise_covariance or one.realisations > 0
            if has_truth and one.noise_covariance != [ANALYTIC]:
                simulated.append(name)
            # Correlated noise has no bound.
            if name not in simulated or not any(noise.must_be_simulated for noise in one.noises):
                bounded.append(name)
        return {"error_over_bound": bounded, "noise_simulations": simulated}

    @field_validator("outdir")
    @classmethod
    def _plain(cls, outdir: Path) -> Path:
        if re.search(r"[{}<\x00-\x1f]", str(outdir)):
            raise ValueError(
                "holds a brace, a < or a control character, which Snakemake cannot take in a "
                "path. Choose another folder."
            )
        return outdir

    @model_validator(mode="after")
    def _names(self) -> Self:
        taken = {"report.html"} | {
            name for name, used in (("comparison", self.compare), ("paper", self.paper)) if used
        }
        for name in self.experiments:
            if not re.fullmatch(r"[^\W_][\w.-]{0,63}", name):
                raise ValueError(
                    f"the experiment name {name!r} is not allowed. Start with a letter or digit, "
                    "go on with those, _, - and ., and use at most 64."
                )
            if name.casefold() in taken:
                raise ValueError(
                    f"the experiment name {name!r} would share a folder with other results. "
                    "Rename it."
                )
            taken.add(name.casefold())
        for name in self.compare:
            if name not in self.experiments:
                raise ValueError(
                    f"compare names {name!r}, which is not an experiment. Use one of: "
                    f"{', '.join(self.experiments)}."
                )
        return self
