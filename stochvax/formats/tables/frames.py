"""A table of named columns, such as parameter sets, survey counts or someone's ODE output."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from stochvax.formats.files import FilePath
from stochvax.formats.tables import cells as c
from stochvax.formats.tables.cells import Spellings
from stochvax.formats.tables.sheet import Sheet
from stochvax.model.errors import ModelError, at
from stochvax.model.space import Label, as_tuple

if TYPE_CHECKING:
    import pandas as pd

_TRUTH = {"true": True, "false": False}


def read_table(
    path: FilePath,
    *,
    names: Iterable[str] = (),
    numbers: Iterable[str] = (),
    axes: Mapping[str, Sequence[Label]] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
) -> "pd.DataFrame":
    """A CSV, TSV or xlsx file as a tidy table. A column of nothing but numbers is numeric.

    A heading that differs from one of `names`, `numbers` or `axes` only in case, spaces or dashes
    takes that spelling. None of them need be there. An unnamed first column becomes the index.

    Args:
        numbers: Columns in which any cell that is neither a number nor empty is an error.
        axes: Columns of labels. Each cell takes the spelling of its label, or is an error.
        sheet: Which sheet of a workbook, if it has several.
        decimal: "." or ",", for a file that does not show which it uses.
    """
    import pandas as pd

    axes, numeric = axes or {}, as_tuple(numbers)
    known = Spellings(dict.fromkeys([*as_tuple(names), *numeric, *axes]))
    with at(str(path)):
        table = Sheet(path, sheet, decimal, known.known)
        columns: dict[str, list[Any]] = {}
        for column, heading in table.headings.items():
            with table.at(table.header, column):
                if c.is_part_date(heading) and heading not in known:
                    raise c.spoilt_by_date(heading)
                name = known.find(heading) or str(heading)
                if name in columns:
                    raise ModelError(f'a second column is called "{name}". Rename or remove one.')
            if name in axes:
                labels = Spellings(axes[name])
                columns[name] = [table.label(row, column, name, labels) for row in table.body]
            elif name in numeric or table.is_numeric(column):
                columns[name] = [math.nan if x is None else x for x in table.numbers(column)]
            else:
                columns[name] = _words(table, column)
    index = columns.pop("", None)
    are_row_numbers = index in [list(range(n, n + len(table.body))) for n in (0, 1)]
    return pd.DataFrame(columns, index=None if are_row_numbers else index)


def _words(table: Sheet, column: int) -> list[Any]:
    texts = table.texts(column)
    if all(text.lower() in _TRUTH for text in texts):
        return [_TRUTH[text.lower()] for text in texts]
    are_all_dates = all(c.is_date(text) for text in texts if text)
    for row, text in zip(table.body, texts, strict=True):
        if c.is_part_date(text) or (c.is_date(text) and not are_all_dates):
            with table.at(row, column):
                raise c.spoilt_by_date(text)
        if c.is_failure(text):
            with table.at(row, column):
                raise ModelError(f'"{text}" is a formula that failed. Mend it in the spreadsheet.')
    return [str(text) or None for text in texts]
