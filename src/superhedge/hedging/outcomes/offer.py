"""Which of the simulated paths' data a model asks for, and those data as Pyomo takes them."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.core import Param, Set

from superhedge.arrays import Array
from superhedge.hedging.book.setting import BookSetting
from superhedge.hedging.setting import Setting
from superhedge.modeling.model_file import ModelFile

PATHS = "simulated_paths"
MOST_VALUES = 2_000_000  # paths times instruments; Pyomo keeps an object for each
NEGLIGIBLE = 1e-13  # of spot. Leaving such values out keeps the solver's matrix sparse.


@dataclass(frozen=True)
class PathOffer:
    """Nothing is drawn unless a model declares the set of paths, and leaves it to be filled."""

    count: int
    seed: int

    def __call__(self, setting: Setting | BookSetting, file: ModelFile) -> dict[str, Any]:
        given = (setting.net if isinstance(setting, BookSetting) else setting).parameters
        paths = file.model.component(PATHS)
        if not (isinstance(paths, Set) and _is_unfilled(paths, given)):
            return {}
        self._require_paths(setting, file)
        data: dict[str, Any] = {PATHS: list(range(self.count))}
        for name, numbers in self._columns(setting).items():
            parameter = file.model.component(name)
            if not (isinstance(parameter, Param) and _is_unfilled(parameter, given)):
                continue
            if numbers is None:
                cause = "is for one deal; in a book each barrier has its own hit. Remove it"
                raise file.error(f"`{name}` {cause}")
            _require_indices(parameter, numbers.ndim, file)
            data[name] = _keyed(numbers, sparse=parameter.default() == 0)
        return data

    def _columns(self, setting: Setting | BookSetting) -> dict[str, Array | None]:
        # They need SciPy, which is slow to import.
        from superhedge.hedging.outcomes.book_sample import draw_for_a_book
        from superhedge.hedging.outcomes.sample import draw

        if isinstance(setting, BookSetting):
            sample = draw_for_a_book(setting, self.count, self.seed)
        else:
            sample = draw(setting, self.count, self.seed)
        counts = abs(sample.value) > NEGLIGIBLE * setting.market.spot
        stops = sample.stops
        return {
            "path_value": sample.value * counts,
            "path_exit": sample.exit,
            "path_owed": sample.owed,
            "path_hit": stops.hit.astype(int) if stops else None,
            "path_time": stops.time if stops else None,
            "path_spot": stops.spot if stops else None,
        }

    def _require_paths(self, setting: Setting | BookSetting, file: ModelFile) -> None:
        if not setting.state.model:
            raise file.error(
                f"the model declares `{PATHS}`, but solve.pricer gives only the prices of vanilla "
                "options, and not the paths of spot. Only those of the built-in Heston and Bates "
                "models are known; remove the pricer, or use a master without paths"
            )
        size = len(setting.instruments)
        if self.count * size > MOST_VALUES:
            raise file.error(
                f"{self.count:,} paths times {size:,} instruments is over the limit of "
                f"{MOST_VALUES:,}; set solve.paths to at most {MOST_VALUES // size:,}"
            )


def _is_unfilled(component: Any, parameters: Collection[str]) -> bool:
    """A name that the model fills by a rule, or the case under [parameters], is the user's own."""
    rule = component._init_values if isinstance(component, Set) else component._rule
    return rule is None and component.local_name not in parameters


def _require_indices(parameter: Param, count: int, file: ModelFile) -> None:
    wanted = [PATHS, "instruments"][:count]
    sets = list(parameter.index_set().subsets()) if parameter.is_indexed() else []
    if [one.local_name for one in sets] != wanted:
        listed = " and ".join(f"`{name}`" for name in wanted)
        raise file.error(f"`{parameter.local_name}` must be indexed by {listed}")


def _keyed(numbers: Array, sparse: bool) -> dict[Any, float]:
    if numbers.ndim == 1:
        return dict(enumerate(numbers.tolist()))
    rows, columns = np.nonzero((numbers != 0) | (not sparse))
    keys = zip(rows.tolist(), columns.tolist(), strict=True)
    return dict(zip(keys, numbers[rows, columns].tolist(), strict=True))
