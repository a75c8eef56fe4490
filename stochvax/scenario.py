"""Scenario classes: named settings that build a model, and the front door to the studies."""

from collections.abc import Iterable, Mapping
from typing import Any, ClassVar, Self, dataclass_transform

from stochvax.model.errors import ModelError, at, unknown
from stochvax.model.model import Model
from stochvax.model.settings import annotated, checked
from stochvax.results.findings import Findings
from stochvax.results.runs import Runs
from stochvax.running.options import check_options
from stochvax.running.subject import run_subject


@dataclass_transform(kw_only_default=True)
class Scenario:
    """Subclass this, declare settings as annotated attributes, and write `build`.

    Attributes:
        times: The default output times.
        presets: Named sets of settings, for `preset` and the command line's `--scenario`.
    """

    times: ClassVar[Iterable[float] | None] = None
    presets: ClassVar[Mapping[str, Mapping[str, Any]]] = {}
    _kinds: ClassVar[dict[str, Any]] = {}

    def __init_subclass__(cls) -> None:
        ours = Scenario.__annotations__
        own = {name: kind for name, kind in annotated(cls).items() if name not in ours}
        for name in own:
            if hasattr(Scenario, name):
                raise ModelError(f'{cls.__name__}: a setting cannot be called "{name}". Rename it.')
        bases = [base for base in reversed(cls.__mro__[1:]) if issubclass(base, Scenario)]
        cls._kinds = {name: kind for base in bases for name, kind in base._kinds.items()} | own

    def __init__(self, **settings: Any) -> None:
        for name in self._kinds:
            if name not in settings and not hasattr(self, name):
                raise ModelError(f'{type(self).__name__}: the setting "{name}" needs a value.')
        for name, value in settings.items():
            if name not in self._kinds:
                raise ModelError(f"{type(self).__name__}: {unknown('setting', name, self._kinds)}")
            setattr(self, name, value)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self._kinds:
            with at(f'{type(self).__name__}: setting "{name}"'):
                value = checked(value, self._kinds[name])
        super().__setattr__(name, value)

    @classmethod
    def preset(cls, name: str, /, **settings: Any) -> Self:
        """One of the `presets`, with any further settings."""
        if name not in cls.presets:
            raise ModelError(f"{cls.__name__}: {unknown('scenario', name, cls.presets)}")
        return cls(**{**cls.presets[name], **settings})

    @property
    def settings(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._kinds}

    def with_settings(self, **settings: Any) -> Self:
        """A fresh copy with some settings changed."""
        return type(self)(**(self.settings | settings))

    def build(self) -> Model:
        """The model that these settings describe."""
        raise ModelError(f"{type(self).__name__} needs a build method that returns an sv.Model.")

    def run(
        self,
        *,
        times: Iterable[float] | None = None,
        engine: str = "gillespie",
        replicates: int = 1,
        seed: int | None = None,
        threads: int | None = None,
        tolerance: float | None = None,
    ) -> Runs:
        """Simulate the scenario. The options are those of `sv.simulate`."""
        return run_subject(self, times, check_options(engine, replicates, seed, threads, tolerance))

    def findings(self, **options: Any) -> Findings:
        """What `stochvax run` prints. By default it is every count and total at the last time."""
        runs = self.run(**options)
        summary = runs.summary()
        last = summary[summary["time"] == runs.times[-1]].drop(columns="time")
        if runs.replicates == 1:
            last = last[["measure", "name", "mean"]].rename(columns={"mean": "value"})
        return Findings(
            headline=f"{type(self).__name__}, {runs.describe()}.",
            tables={f"At time {runs.times[-1]:g}": last},
            data=summary,
            runs=runs,
        )

    def __repr__(self) -> str:
        settings = ", ".join(f"{name}={value!r}" for name, value in self.settings.items())
        return f"{type(self).__name__}({settings})"
