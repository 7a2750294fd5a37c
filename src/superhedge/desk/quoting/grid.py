"""A grid of terms: each cell sets one value for each of its keys."""

import itertools
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from superhedge.cases.overrides import parse_setting
from superhedge.contracts.deal import Option
from superhedge.errors import InputError
from superhedge.files import plain

MOST_CELLS = 200
EXAMPLE = "option.barrier=80%,85%,90%"
Grid = dict[str, list[Any]]
Cell = dict[str, Any]


def parse_grid(texts: Sequence[str]) -> Grid:
    """Each is `table.key=a,b,c`, with values as for --set."""
    grid: Grid = {}
    for text in texts:
        key, equals, values = (part.strip() for part in text.partition("="))
        if not equals:
            raise InputError(f"--grid {text[:60]}: write table.key=a,b,c, such as {EXAMPLE}")
        if key in grid:
            raise InputError(f"--grid {key}: is given twice; list all its values in one flag")
        grid[key] = [_value(key, item) for item in _items(values)]
    return grid


def _items(text: str) -> list[str]:
    """Split at the commas that are outside brackets."""
    items, start, depth = list[str](), 0, 0
    for found in re.finditer(r"[,\[\]{}]", text):
        if found[0] in "[{":
            depth += 1
        elif found[0] in "]}":
            depth -= 1
        elif depth == 0:
            items.append(text[start : found.start()].strip())
            start = found.end()
    return [*items, text[start:].strip()]


def _value(key: str, text: str) -> Any:
    if re.fullmatch(r"\[[^\[\]]+\]", text):  # So that [80%,120%] needs no quotes.
        return [_value(key, item) for item in _items(text[1:-1])]
    try:
        return parse_setting(f"option.any={text}")[1]
    except InputError:
        cause = f"{text[:40]!r} is no value such as 0.5, 85%, 6m, 2026-12-18 or [80%,120%]"
        raise InputError(f"--grid {key}: {cause}") from None


def checked(grid: Mapping[str, Iterable[Any]]) -> Grid:
    """As lists, within the limit on its size."""
    if not isinstance(grid, Mapping):
        raise InputError('grid: must map keys to values, like {"option.barrier": ["80%", "85%"]}')
    found = {_key(key): _values(key, values) for key, values in grid.items()}
    if math.prod(map(len, found.values())) > MOST_CELLS:
        cause = f"has over {MOST_CELLS} cells, which is the limit; list fewer values"
        raise InputError(f"the grid {cause}")
    return found


def _key(key: str) -> str:
    if not (isinstance(key, str) and re.fullmatch(r"\w+(\.\w+)+", key)):
        example = f"option.{key}" if key in Option.model_fields else "option.barrier"
        raise InputError(f"the grid's key {key!r:.60}: write table.key, such as {example}")
    return key


def _values(key: str, given: Iterable[Any]) -> list[Any]:
    if isinstance(given, str | Mapping) or not isinstance(given, Iterable):
        raise InputError(f"the grid's {key}: must be a list of values, not {given!r:.60}")
    # One more than the limit is enough to refuse it.
    values: list[Any] = plain(list(itertools.islice(given, MOST_CELLS + 1)))
    if not values:
        raise InputError(f"the grid's {key}: has no value; give at least one")
    return values


def cells_of(grid: Grid) -> list[Cell]:
    """The last key changes fastest. An empty grid has one cell."""
    return [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]


def in_order_of_fits(cells: list[Cell]) -> list[int]:
    """Only the last fit of a chain is kept, so cells that share one must follow each other."""

    def fitted_for(cell: Cell) -> str:
        endings = (".maturity", ".type", ".fit", ".file")
        return repr([x for k, x in cell.items() if k.endswith(endings) or k.startswith("market.")])

    return sorted(range(len(cells)), key=lambda number: fitted_for(cells[number]))


def spelt(value: Any) -> str:
    """As it would be written in a grid."""
    if isinstance(value, list):
        return f"[{','.join(map(spelt, value))}]"
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def label(cell: Cell) -> str:
    return ", ".join(f"{short(key)} {spelt(value)}" for key, value in cell.items())


def short(key: str) -> str:
    return key.removeprefix("option.")
