"""Scenario classes made from files. Their instances pickle by content, to go to any worker."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Protocol

from stochvax.model.errors import ModelError, at, unknown
from stochvax.model.model import Model
from stochvax.running.subject import Subject, model_of, reacts
from stochvax.scenario import Scenario


class Origin(Protocol):
    """Plain data from which a scenario class can be made again in another process."""

    def scenario(self) -> type[Scenario]: ...


def portable(base: type[Scenario], name: str, origin: Origin, **attributes: Any) -> type[Scenario]:
    """A subclass whose instances are pickled as `origin` and their own attributes."""

    def reduce(self: Scenario) -> tuple[Any, ...]:
        return _blank, (origin,), vars(self)

    return type(name, (base,), {"__doc__": base.__doc__, "__reduce__": reduce, **attributes})


def _blank(origin: Origin) -> Scenario:
    return object.__new__(origin.scenario())


class _OfModel(Scenario):
    _model: ClassVar[Model]

    def build(self) -> Model:
        own = self._model.parameters
        changes = {name: x for name, x in self.settings.items() if x is not own[name]}
        return self._model.with_parameters(changes) if changes else self._model


@dataclass(frozen=True)
class Recipe:
    """A model or a scenario, with a name and with other defaults.

    The settings of a bare model are its parameters that are numbers, and any that a preset names.
    """

    name: str
    base: Model | Scenario
    settings: Mapping[str, Any] = field(default_factory=dict)
    presets: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    times: tuple[float, ...] | None = None
    description: str = ""

    def scenario(self) -> type[Scenario]:
        base = self._of_model(self.base)() if isinstance(self.base, Model) else self.base
        places = {f"presets: {name}": changes for name, changes in self.presets.items()}
        for place, changes in {"settings": self.settings, **places}.items():
            with at(place):
                for setting in changes:
                    if setting not in base.settings:
                        raise unknown("setting", setting, base.settings)
                base.with_settings(**changes)
        return portable(
            type(base),
            self.name,
            self,
            **base.with_settings(**self.settings).settings,
            presets={**base.presets, **self.presets},
            times=base.times if self.times is None else self.times,
            __doc__=self.description or type(base).__doc__,
        )

    def _of_model(self, model: Model) -> type[Scenario]:
        named = {name for changes in self.presets.values() for name in changes}
        defaults = {
            name: value
            for name, value in model.parameters.items()
            if (name in model.expansion.numbers or name in named) and _can_be_setting(name)
        }
        kinds = {k: float if _is_number(x) and k not in named else Any for k, x in defaults.items()}
        attributes = {**defaults, "_model": model, "__annotations__": kinds}
        return type(self.name, (_OfModel,), attributes)


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _can_be_setting(name: str) -> bool:
    return not (name.startswith("_") or name == "self" or hasattr(Scenario, name))


def model_to_write(subject: Subject) -> Model:
    """The model that a file can hold, if that is the whole of the subject."""
    if reacts(subject):
        raise ModelError(
            f"{type(subject).__name__} has a step method, and a file cannot hold code. "
            "To write its model without that policy, give scenario.build()."
        )
    return model_of(subject)
