"""How each rule's request and estimate compare with what its jobs took in a finished run.

    .venv/bin/python benchmarks/job_requests.py OUTDIR

A request must lie between the job's peak and twice that plus 400 MB. The estimates are the
functions of src/gaborcl/_workflow/costs.py.
"""

import argparse
import re
import sys
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

_LAST_LINE = re.compile(
    r"(?P<rule>\w+) done in (?P<wall>\S+) s \(estimate (?P<estimate>\S+)\) .* "
    r"using (?P<cpu>\S+) s of CPU, with a peak of (?P<peak>\d+) MB \(request (?P<request>\d+)\)"
)
_SPARE_MB = 400


@dataclass(frozen=True)
class Logged:
    """One job, with times in seconds and memory in MB."""

    rule: str
    log: Path
    wall: float
    estimate: float
    cpu: float
    peak: float
    request: float

    @property
    def meets_criterion(self) -> bool:
        return self.peak <= self.request <= 2 * self.peak + _SPARE_MB


def logged_jobs(outdir: Path) -> list[Logged]:
    """The jobs that finished."""
    jobs = []
    for log in sorted((outdir / "_logs").rglob("*.log")):
        if found := _LAST_LINE.search(log.read_text("utf-8", "replace")):
            fields = found.groupdict()
            rule = fields.pop("rule")
            jobs.append(Logged(rule, log, **{name: float(x) for name, x in fields.items()}))
    return jobs


def by_rule(jobs: list[Logged]) -> dict[str, list[Logged]]:
    """The rules that took longest come first."""
    rules = defaultdict(list)
    for job in jobs:
        rules[job.rule].append(job)
    return dict(sorted(rules.items(), key=lambda item: -sum(job.cpu for job in item[1])))


def verdict(jobs: list[Logged]) -> str:
    misses = [job for job in jobs if not job.meets_criterion]
    if not misses:
        return f"all {len(jobs)} requests lie between the peak and twice that plus {_SPARE_MB} MB"
    named = (f"{job.rule} ({job.request:.0f} MB for a peak of {job.peak:.0f})" for job in misses)
    return f"{len(misses)} of {len(jobs)} requests MISS: {', '.join(dict.fromkeys(named))}"


def _span(ratios: list[float]) -> str:
    return f"{min(ratios):5.2f} to {max(ratios):5.2f}" if ratios else ""


def table(jobs: list[Logged]) -> str:
    lines = [f"{'rule':22}jobs  CPU s  peak MB  request / peak  estimate / CPU (jobs over 1 s)"]
    for rule, own in by_rule(jobs).items():
        memory = _span([job.request / job.peak for job in own])
        work = _span(
            [job.estimate / max(job.cpu, 0.01) for job in own if max(job.cpu, job.estimate) > 1]
        )
        cpu, peak = sum(job.cpu for job in own), max(job.peak for job in own)
        lines.append(f"{rule:22}{len(own):4}{cpu:7.1f}{peak:9.0f}  {memory}  {work}")
    return "\n".join(lines)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("outdir", type=Path)
    found = logged_jobs(parser.parse_args().outdir)
    if not found:
        parser.error("that folder has no logs of finished jobs")
    print(table(found), verdict(found), sep="\n")
    sys.exit(0 if all(job.meets_criterion for job in found) else 1)
