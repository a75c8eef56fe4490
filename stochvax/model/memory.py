"""Refusing work that the machine has no room for."""

from stochvax.model.errors import ModelError

_ALWAYS_FITS = 2**26
_USABLE_SHARE = 0.8


def check_memory(needed: float, what: str, mend: str) -> None:
    """Refuse work that needs more bytes than are free, before the system kills it."""
    if needed > _ALWAYS_FITS and needed > _USABLE_SHARE * (free := _free_memory()):
        raise ModelError(
            f"{what} need {needed / 1e9:,.1f} GB of memory, "
            f"and {free / 1e9:,.1f} GB is free. {mend}"
        )


def _free_memory() -> float:
    import psutil

    free = psutil.virtual_memory().available
    try:
        # In a container the machine's memory is not all ours.
        with open("/sys/fs/cgroup/memory.max") as limit:
            return min(free, int(limit.read()) - psutil.Process().memory_info().rss)
    except (OSError, ValueError):
        return free
