"""What the published models have beyond any scenario: a source, and a check against it."""

from importlib import resources
from typing import TYPE_CHECKING, ClassVar

from stochvax.results.findings import Findings
from stochvax.scenario import Scenario

if TYPE_CHECKING:
    import pandas as pd


class Published(Scenario):
    """A model from a paper.

    Attributes:
        command_name: Its name on the command line, and that of its file of the paper's figures.
        source: The paper.
    """

    command_name: ClassVar[str]
    source: ClassVar[str]

    @classmethod
    def paper(cls) -> "pd.DataFrame":
        """The paper's own figures."""
        import pandas as pd

        with (resources.files(__package__) / "data" / f"{cls.command_name}.csv").open("rb") as file:
            return pd.read_csv(file)

    @classmethod
    def reproduce(cls) -> Findings:
        """The paper's results beside ours from the ODE. `data` holds all of ours."""
        raise NotImplementedError

    def _numbers(self) -> dict[str, float]:
        """The settings that are numbers, to serve as parameters under their own names."""
        return {name: x for name, x in self.settings.items() if isinstance(x, int | float)}
