"""`stochvax report`."""

from pathlib import Path
from typing import Annotated

import typer

from stochvax.cli import options as o
from stochvax.cli.output import Destinations


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE.h5", help="Saved runs, or a study.")],
    report: o.Report = None,
    csv: o.Csv = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Write a saved result as one HTML page, by default FILE.html."""
    from stochvax.results.findings import of_runs
    from stochvax.results.runs import Runs
    from stochvax.studies.sweeps.files import load

    result = load(file)
    page = report or file.with_suffix(".html")
    destinations = Destinations(source=file, csv=csv, report=page, overwrite=overwrite)
    destinations.deliver(of_runs(result) if isinstance(result, Runs) else result.findings())
