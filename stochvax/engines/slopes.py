"""The right-hand side of the ODE."""

from typing import Any

from stochvax.engines.engine import Mask
from stochvax.engines.jit import inline, routine
from stochvax.engines.values import evaluate, product
from stochvax.model.table import Floats, Table


@routine
def find_slopes(
    table: Table,
    counts: Floats,
    time: float,
    era: float,
    is_spent: Mask,
    values: Floats,
    rates: Floats,
    slopes: Floats,
) -> None:
    """Fill in the rate of each flow row, and how fast each count changes.

    A supply whose pool `is_spent` takes people only as they come in.
    """
    evaluate(table.program, counts, time, era, values)
    for compartment in range(len(slopes)):
        slopes[compartment] = 0.0
    for index in range(table.flows):
        row = table.rows[index]
        people = row.coefficient * counts[row.source]
        rate = rates[index] = people * values[row.driver] if people else 0.0
        slopes[row.source] -= rate
        slopes[row.target] += rate
    for index in range(len(table.supplies)):
        if is_spent[index]:
            _clear(table, table.supplies[index], rates, slopes)
    for index in range(len(table.supplies)):
        if is_spent[index]:
            _take_arrivals(table, table.supplies[index], values, rates, slopes)
    slopes[table.size] = slopes[table.size + 1] = 0.0


@inline
def measure_supply(
    table: Table, supply: Any, values: Floats, amounts: Floats
) -> tuple[float, float]:
    """A supply's total rate, and the sum over its pool of the `amounts` that are positive."""
    total = pool = 0.0
    for index in range(supply.first, supply.last):
        row = table.rows[index]
        if row.source == table.rows[supply.first].source:
            total += product(row.coefficient, values[row.driver]) / values[supply.per]
        if index == supply.first or row.source != table.rows[index - 1].source:
            pool += max(amounts[row.source], 0.0)
    return total, pool


@inline
def pool_sum(table: Table, supply: Any, amounts: Floats) -> float:
    total = 0.0
    for index in range(supply.first, supply.last):
        if index == supply.first or table.rows[index].source != table.rows[index - 1].source:
            total += amounts[table.rows[index].source]
    return total


@inline
def _clear(table: Table, supply: Any, rates: Floats, slopes: Floats) -> None:
    for index in range(supply.first, supply.last):
        slopes[table.rows[index].source] += rates[index]
        slopes[table.rows[index].target] -= rates[index]
        rates[index] = 0.0


@inline
def _take_arrivals(
    table: Table, supply: Any, values: Floats, rates: Floats, slopes: Floats
) -> None:
    total, arrivals = measure_supply(table, supply, values, slopes)
    if total > 0 and arrivals > 0:
        for index in range(supply.first, supply.last):
            row = table.rows[index]
            offered = row.coefficient * values[row.driver] / values[supply.per]
            rates[index] = offered * max(slopes[row.source], 0.0) / max(total, arrivals)
        for index in range(supply.first, supply.last):
            slopes[table.rows[index].source] -= rates[index]
            slopes[table.rows[index].target] += rates[index]
