"""`stochvax reproduce`."""

from stochvax.cli import options as o
from stochvax.cli.output import Destinations


def command(
    name: o.Name, csv: o.Csv = None, report: o.Report = None, overwrite: o.Overwrite = False
) -> None:
    """Print a paper's results beside ours, and say what does not reproduce."""
    destinations = Destinations(csv=csv, report=report, overwrite=overwrite)
    destinations.deliver(o.find_published(name).reproduce())
