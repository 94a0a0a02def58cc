# Where the paper's figures go.

from gaborcl._paper.catalogue import FIGURES, names

PAPER = plan.outdir / "paper"


def figure_files(data):
    """The outputs of the figures whose numbers have the format `data`."""
    stem = PAPER / "figures" / f"{{key,{names(data)}}}"
    shown = report(
        f"{stem}.png",
        caption="../report/paper/figure.rst",
        category="Figures",
        labels=lambda wildcards: {
            "figure": wildcards.key[3:5],
            "shows": FIGURES[wildcards.key].title,
        },
    )
    return [shown, f"{stem}.pdf", f"{stem}.{data}"]
