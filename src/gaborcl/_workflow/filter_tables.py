"""transfer.csv."""

from gaborcl._io.results import write_results
from gaborcl._io.store import Location
from gaborcl._workflow.work import Work


def write_transfer(work: Work, path: Location) -> None:
    survey, bins = work.survey, work.settings.bins
    transfer, parts = work.model().filter_response.effects.in_bins(bins), []
    for number, channel in enumerate(survey.channels):
        for row, spectrum in enumerate(survey.spectra):
            leaked = transfer.leaked[number, row]
            columns = {
                "channel": channel.name,
                "spectrum": spectrum,
                "lmin": bins.edges[:-1],
                "lmax": [edge - 1 for edge in bins.edges[1:]],
                "fraction": transfer.fraction[number, row],
                "fraction_error": transfer.fraction_error[number, row],
                "leak": leaked.sum(axis=0),
                "leak_error": transfer.leak_error[number, row],
            }
            sources = zip(survey.spectra, leaked, strict=True)
            parts.append(columns | {f"leak_from_{name}": x for name, x in sources})
    write_results(path, parts)
