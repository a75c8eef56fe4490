"""What belongs to a person and not to a compartment: clocks, lasting traits and a past."""

from stochvax.model.personal.parts import Duration, FollowUp, Trait

__all__ = ["Duration", "FollowUp", "Trait"]
