"""Whether an experiment can run: before any job as far as that is certain, and then in full."""

from gaborcl._config.multipoles import MAX_INPUTS
from gaborcl._errors import InputError
from gaborcl._estimators.model import PARTS
from gaborcl._experiment.design import situation_of
from gaborcl._experiment.settings import Settings
from gaborcl._moments.simulated_noise import check_simulations
from gaborcl._survey.bands import check_band_count
from gaborcl._survey.sizes import Sizes
from gaborcl._workflow import costs
from gaborcl._workflow.cases import reports_pairs
from gaborcl._workflow.costs import Cost, Job
from gaborcl._workflow.sizes import fixed_inputs, outline_is_least, patches_are_known

# The key in Snakemake's config that tells jobs how much memory the run has.
MEMORY_LIMIT = "memory_limit_mb"
_ALWAYS = ("basis", "kernel", "signal_covariance", "weights", "limits")


def check_counts(settings: Settings, outline: Sizes) -> None:
    """Refuse numbers of inputs, bins and simulations that cannot work."""
    config = settings.config
    known, fixed = patches_are_known(settings), fixed_inputs(settings)
    if known and outline.inputs > MAX_INPUTS:
        raise InputError(
            f"This window and lmax call for {outline.inputs} inputs, and the limit is "
            f"{MAX_INPUTS}. Use smaller patches, or set inputs.count."
        )
    if fixed:
        check_band_count(len(settings.bins.edges) - 1, 0, fixed)
    if known or fixed:
        for count in settings.simulations:
            check_simulations(
                count, outline.inputs, keep_maps=config.keeps_noise_maps, joint=config.joint
            )


def _refuse_largest(needs: dict[str, Cost], available_mb: float) -> None:
    rule = max(needs, key=lambda name: needs[name].bytes)
    if needs[rule].least_mb > available_mb:
        raise InputError(
            f"its {rule} step needs about {needs[rule].mem_mb} MB of memory, and this run has "
            f"{available_mb:.0f} MB. Use fewer bins or inputs, smaller or fewer patches or a "
            "lower lmax, or run where there is more (--resources mem_mb=… says how much)."
        )


def check_memory(settings: Settings, sizes: Sizes, available_mb: float) -> None:
    """Refuse an experiment with a job that cannot fit, given the sizes of its survey."""
    situation = situation_of(settings, has_files=not settings.missing)
    needed = " ".join(method.parts(situation) for method in settings.methods).split()
    rules = [*_ALWAYS, *(PARTS[name].rule for name in needed if name in PARTS)]
    if situation.filtered:
        rules += ["shells", "filter_response"]
    if "qml_probes" in rules:
        rules += ["qml_shells", "qml_filter_response"]
    if reports_pairs(settings.config):
        rules += ["probes", "cross_spectra"]
    if settings.config.realisations:
        rules.append("realisations")
    # Each of them loads the survey: its pixels, masks and noise at the least.
    job = Job(settings, sizes, {"survey": 16 * sizes.pixels + 8 * sizes.values})
    _refuse_largest({rule: costs.of_rule(rule, job) for rule in rules}, available_mb)


def check_outline_memory(settings: Settings, outline: Sizes, available_mb: float) -> None:
    """Refuse what cannot fit, whatever the user's files hold."""
    # The survey's job holds the pixels that it looks at, and their mask, several times over.
    _refuse_largest({"survey": Cost(48 * outline.pixels, 0)}, available_mb)
    if outline_is_least(settings):
        check_memory(settings, outline, available_mb)
