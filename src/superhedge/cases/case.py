"""A case: its tables and every file that they name, read and checked, with nothing run."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from superhedge.arrays import Array
from superhedge.cases import user_code
from superhedge.cases.deals.barriers import at_each_barrier
from superhedge.cases.loader import Candidates, Loader
from superhedge.cases.origin import Origin
from superhedge.cases.overrides import as_data, override
from superhedge.cases.parameters import by_position, is_rows
from superhedge.cases.portfolios.instrument_table import instruments_csv
from superhedge.cases.schema import ONE_DEAL, BookTables, Tables
from superhedge.contracts.book import Book
from superhedge.contracts.deal import Option
from superhedge.errors import InputError
from superhedge.files import read_text, read_toml, to_toml
from superhedge.files.code import MODELS, Code, Given, is_shipped, master_modules, model_code
from superhedge.files.profiles import Profile, ipopt_profile
from superhedge.hedging.book.setting import BookSetting
from superhedge.hedging.instruments import Instruments
from superhedge.hedging.margins.exit_spread import ExitSpread
from superhedge.hedging.outcomes.offer import PathOffer
from superhedge.hedging.setting import Setting
from superhedge.hedging.uncertainty import Uncertainty
from superhedge.pricing import BatesPricer, HestonPricer

if TYPE_CHECKING:
    from pyomo.core import AbstractModel

    from superhedge.cases.portfolios.positions import Position

# Stored only where they are used, so that format 1's cases keep their text and their fingerprints.
NEEDED = {"hedge.exit_spread": "exit_live", "trade.max_gross": "trade_max_gross"}
LATER_KEYS = {
    "model_error": ("own", "level", "skew", "curvature", "misfit", "owed"),
    "option": ("monitoring", "rebate_paid", "window", "payoff"),
    "hedge": ("forward", "forward_spread", "exit_spread", "misfit_credit", "per_barrier"),
    "trade": ("min_saving", "over_the_counter", "fee"),
    "solve": (
        *("certify", "certify_seconds", "cuts", "search", "reduce", "starts", "keep"),
        *("paths", "path_seed", "local_solver"),
    ),
}
RESOLVED = ("plain", "options", "ipopt")  # keys of [solve] that are stored as what they set


@dataclass(frozen=True)
class Case:
    """Made by `load_case`. It needs no file any more, so it can travel to another machine."""

    name: str
    origin: Origin
    tables: Tables | BookTables
    instruments: Instruments | None
    master: Code
    violation: Code
    profile: Profile
    error_function: Any
    error_matrix: Array | None
    error_factor: Array | None
    pricer: Any
    warnings: tuple[str, ...]
    notes: tuple[str, ...] = ()
    position: "Position | None" = None  # what is held before the orders
    obstacle: str = ""  # why a chain gave no instruments
    ipopt: Profile = field(default_factory=ipopt_profile)
    wider: tuple[Candidates, ...] = ()  # more of the chain, for when the instruments leave no hedge
    proposed: tuple[str, ...] = ()  # the keys that are defaults of a chain, and were not stated

    def widened(self, why: str = "") -> "Case":
        """With the next set of instruments, and a warning if there is a reason to give."""
        more, warnings = self.wider[0], self.warnings
        if why:
            warnings += (f"{why}, so they were widened to {more.about}",)
        return replace(
            self,
            instruments=more.instruments,
            tables=self.tables.model_copy(update={"parameters": more.tables.parameters}),
            error_matrix=more.error_matrix,
            error_factor=more.error_factor,
            warnings=warnings,
            wider=self.wider[1:],
        )

    def with_solve(self, **keys: Any) -> "Case":
        """With these keys of [solve]."""
        options = self.tables.solve.model_copy(update=keys)
        return replace(self, tables=self.tables.model_copy(update={"solve": options}))

    def without(self, key: str) -> "Case":
        """As if a chain had not proposed this "table.key"."""
        if key not in self.proposed:
            return self
        name, entry = key.split(".")
        table = getattr(self.tables, name)
        table = table.model_copy(update={entry: type(table).model_fields[entry].default})
        return replace(
            self,
            tables=self.tables.model_copy(update={name: table}),
            proposed=tuple(x for x in self.proposed if x != key),
        )

    def within_its_master(self) -> "Case":
        """A default must not stop a master that was written before the default's constraint."""
        case = self
        for key, component in NEEDED.items():
            if key in case.proposed and not case.master.mentions(component):
                warning = (
                    f"{case.master.path} has no `{component}`, so the default of {key} does NOT "
                    "apply. Copy it from master_socp.py and its parts, with all that uses it"
                )
                case = replace(case.without(key), warnings=(*case.warnings, warning))
        return case

    @property
    def book(self) -> Book | None:
        return self.tables.whole if isinstance(self.tables, BookTables) else None

    def hedging(self, run_code: bool = True) -> Setting | BookSetting:
        """The problem of its deal, or of its book."""
        return self.book_setting(run_code) if self.book else self.setting(run_code)

    def setting(self, run_code: bool = True) -> Setting:
        """The problem of its one deal. Without `run_code`, the user's Python files are left out."""
        if self.book:
            raise self.origin.error("book", ONE_DEAL)
        option, tables = self.tables.option, self.tables
        if hit := option.why_hit(tables.market.spot):
            raise self.origin.error("market.spot", f"{hit}; correct the spot, barrier or type")
        self._listed()
        self._require_a_gap(option, tables.uncertainty)
        self._require_errors_by_rule(option)
        return self._plugged(self._setting_of(option, run_code), run_code)

    def book_setting(self, run_code: bool = True) -> BookSetting:
        tables, book = self.tables, self.book
        assert book is not None
        assert isinstance(tables, BookTables)
        for row, deal in enumerate(book.deals):
            if hit := deal.why_hit(tables.market.spot):
                advice = "remove it, or if it has knocked in, make it a plain call or put"
                raise self.origin.of_deal(row).error("option.barrier", f"{hit}; {advice}")
        last = float(self._listed().maturity.max())
        nominal = Option(type="call", strike=tables.market.spot, maturity=last)
        net = self._setting_of(nominal, run_code)
        at_barrier = {
            name: self._plugged(replace(net, **own), run_code)
            for name, own in at_each_barrier(tables, self.origin).items()
        }
        for watch in book.watches:
            self._require_a_gap(watch.terms, at_barrier[watch.name].uncertainty)
        by_contract = frozenset(name for name, x in tables.parameters.items() if is_rows(x))
        most = tables.hedge.per_barrier if tables.hedge else None
        net = self._plugged(net, run_code)
        return BookSetting(book, net, at_barrier, by_contract, per_barrier=most)

    def _listed(self) -> Instruments:
        if self.obstacle:
            raise InputError(self.obstacle)
        if self.instruments is None:
            raise self.origin.error("hedge", "is missing; add a [hedge] table with `instruments`")
        return self.instruments

    def _require_a_gap(self, option: Option, uncertainty: Uncertainty) -> None:
        if option.can_be_hit and option.watched and not uncertainty.gap:
            # It needs SciPy, which is slow to import.
            from superhedge.hedging.outcomes.jumps import why_gap

            cause = why_gap(option, self.tables.market, self.tables.state)
            raise self.origin.error("uncertainty.gap", cause)

    def _require_errors_by_rule(self, option: Option) -> None:
        """A payoff that a hit turns into has options of its own, for which no matrix has rows."""
        is_by_row = self.error_factor is not None or self.error_function is not None
        if self.tables.model_error.owed and option.can_be_hit and option.if_hit.curve and is_by_row:
            raise self.origin.error(
                "model_error.owed",
                "cannot cover a `payoff` under a correlation, a matrix or a function, which know "
                "only the instruments. Remove either, or hedge the deal as a book of one, where "
                "the payoff is held to maturity",
            )

    def _plugged(self, setting: Setting, run_code: bool) -> Setting:
        if run_code and self.pricer is not None:
            return user_code.plugged(self.pricer, setting, self.origin)
        return setting

    def _setting_of(self, option: Option, run_code: bool) -> Setting:
        tables, trade, listed = self.tables, self.tables.trade, self._listed()
        assert tables.hedge is not None
        function = self.error_function if run_code else None
        return Setting(
            option,
            tables.market,
            tables.state,
            tables.uncertainty,
            tables.model_error,
            listed,
            side=1 if tables.hedge.side == "super" else -1,
            error_function=None if function is None else user_code.error_function(function),
            error_factor=self.error_factor,
            pricer=BatesPricer() if tables.state.model == "Bates" else HestonPricer(),
            parameters=by_position(tables.parameters, listed),
            fee=trade.fee and trade.fee / trade.multiplier,
            max_gross=trade.max_gross,
            exit_spread=ExitSpread(**tables.hedge.exit_spread or {}),
            misfit_credit=tables.hedge.misfit_credit,
            paths=PathOffer(tables.solve.paths, tables.solve.path_seed),
        )

    def has_shipped(self, role: str) -> bool:
        return is_shipped(role, getattr(self, role))

    def as_released(self, earlier: Mapping[str, Code]) -> "Case":
        """With these models, by role, where they are another release's of the same."""
        codes = {role: getattr(self, role).as_released(code) for role, code in earlier.items()}
        return replace(self, **codes)

    @property
    def objects(self) -> list[str]:
        """The keys of the models that came as objects, and so have no source."""
        return [f"solve.{role}" for role in MODELS if isinstance(getattr(self, role), Given)]

    @property
    def untracked(self) -> list[str]:
        """What its Python may read for itself, in words."""
        codes = (self.master, self.violation, self.error_function, self.pricer)
        return sorted({name for x in codes if isinstance(x, Code) for name in x.untracked})

    def inputs(self) -> dict[str, str]:
        """Its files without what only tells of them, so that equal cases can be found."""
        return replace(self, tables=self.tables.model_copy(update={"calibration": None})).files()

    def files(self) -> dict[str, str]:
        """`case.toml` and all that it names: enough to repeat the run anywhere."""
        given = {name: table for name, table in self.tables if table and name != "files"}
        data: dict[str, Any] = {"option": dict(given.pop("option"))} if "option" in given else {}
        if "book" in given:
            data["book"] = [deal.model_dump(exclude_defaults=True) for deal in given.pop("book")]
        data |= {name: dict(table) for name, table in given.items()}
        if "book" in data:
            del data["trade"]["units"]
        for name, keys in (x for x in LATER_KEYS.items() if x[0] in data):
            defaults = type(getattr(self.tables, name)).model_fields
            data[name] = {
                key: x
                for key, x in data[name].items()
                if key not in keys or x != defaults[key].default
            }
        data["solve"] = {key: x for key, x in data["solve"].items() if key not in RESOLVED}
        data["uncertainty"] |= data["uncertainty"].pop("others")
        if dividends := self.tables.market.dividends:
            data["market"]["dividends"] = list(map(dict, dividends))
        if ellipsoid := self.tables.uncertainty.ellipsoid:
            data["uncertainty"]["ellipsoid"] = dict(ellipsoid)
        files = {"solvers/ipopt.toml": self.ipopt.text()}

        def store(table: str, key: str, name: str, content: str) -> None:
            data[table][key], files[name] = name, content

        def store_code(table: str, key: str, role: str, given: Any) -> None:
            folder, name = "models", f"{role}.py"
            if isinstance(given, Code):
                parts = master_modules() if role == "master" else {}
                if given.helpers.keys() - parts:  # Two models may each have a helper of one name.
                    folder, name = f"models/{role}", given.path.name
                files.update({f"{folder}/{x}": text for x, text in given.files(name).items()})
            store(table, key, f"{folder}/{name}", user_code.source_of(given, f"{table}.{key}"))

        store_code("solve", "master", "master", self.master)
        store_code("solve", "violation", "violation", self.violation)
        store(
            "solve", "solver", f"solvers/{Path(self.profile.name).name}.toml", self.profile.text()
        )
        if self.instruments is not None:
            store("hedge", "instruments", "instruments.csv", instruments_csv(self.instruments))
        if self.position is not None:
            store("trade", "position", "position-before.csv", self.position.to_csv())
        if self.error_function is not None:
            store_code("model_error", "function", "error", self.error_function)
        if self.pricer is not None:
            store_code("solve", "pricer", "pricer", self.pricer)
        if self.error_matrix is not None:
            key = "correlation" if self.tables.model_error.matrix is None else "matrix"
            store("model_error", key, f"{key}.csv", _matrix_csv(self.error_matrix))
        return {"case.toml": to_toml(data), **files}


def _matrix_csv(matrix: Array) -> str:
    # With an exponent, a lone column of 1.125 cannot be taken for thousands.
    return "".join(",".join(f"{x:.16e}" for x in row) + "\n" for row in matrix.tolist())


ModelLike: TypeAlias = "str | os.PathLike[str] | AbstractModel"
CaseLike = Case | str | os.PathLike[str] | Mapping[str, Any]


def load_case(case: CaseLike, overrides: Mapping[str, Any] | None = None) -> Case:
    """Read and check a case. Times are in years, rates are yearly, and amounts are in currency.

    Args:
        case: A case file, a mapping of the same tables, or a loaded case. Paths in it start at the
            file, or at the working folder for a mapping.
        overrides: Maps "table.key" to a value; None removes the key. A loaded case takes only
            "solve.master" and "solve.violation".
    """
    return loaded(case, overrides)


def loaded(case: CaseLike, overrides: Mapping[str, Any] | None, hedged: bool = True) -> Case:
    """Unless it is to be `hedged`, a fault of its instruments waits until they are needed."""
    overrides = dict(overrides or {})
    if isinstance(case, Case):
        if overrides.keys() - {f"solve.{role}" for role in MODELS}:
            raise InputError("a loaded case cannot be changed; give the overrides to load_case")
        roles = {key.removeprefix("solve."): given for key, given in overrides.items()}
        codes: dict[str, Any] = {role: model_code(role, x, Path()) for role, x in roles.items()}
        return replace(case, **codes).within_its_master() if codes else case
    if isinstance(case, Mapping):
        name, base, data, origin = "case", Path(), as_data(case), Origin("case", "", overrides)
    else:
        path = Path(case)
        name, base, data = path.stem, path.parent, read_toml(path)
        origin = Origin(str(path), read_text(path), overrides)
    for key, value in overrides.items():
        override(data, key, value)
    return Case(name=name, **Loader(origin, base, data).parts(hedged)).within_its_master()


def with_choices(overrides: Mapping[str, Any] | None, **choices: Any) -> dict[str, Any]:
    """Flags as overrides. Unlike a path in a case, theirs start from the working folder."""
    merged = dict(overrides or {})
    for key, given in choices.items():
        if given is not None and not isinstance(given, str | os.PathLike):
            merged[f"solve.{key}"] = given
        elif given is not None:
            name = os.fspath(given)
            merged[f"solve.{key}"] = (
                str(Path(name).absolute()) if name.endswith((".py", ".toml")) else name
            )
    return merged
