"""Model files: Python that defines an AbstractModel named `model`."""

import contextlib
import difflib
import logging
import re
import traceback
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from pyomo.core import AbstractModel, Block, Component, ConcreteModel, Param, Set
from pyomo.core import Any as Anything

from superhedge.errors import InputError
from superhedge.files.code import Code, base_code
from superhedge.modeling.clashes import refusing_clashes
from superhedge.modeling.infinite import InfiniteParam


def shipped_model(name: str) -> AbstractModel:
    """A fresh copy of a shipped model, such as "master_socp", to add components to."""
    return ModelFile(base_code(name)).model


def bundled_model(name: str, files: dict[str, str]) -> AbstractModel:
    """The model of one of these texts, which imports the others. Exported masters call this."""
    helpers = {file: text for file, text in files.items() if file != name}
    return ModelFile(Code(Path(name), files[name], helpers)).model


class BuildError(InputError):
    """A model could not be constructed. `component` is the one that failed."""

    def __init__(self, message: str, component: str = "") -> None:
        super().__init__(message)
        self.component = component


class ModelFile:
    """A model file that has been run. Its faults are reported with file and line."""

    def __init__(self, code: Code) -> None:
        self.code = code
        with quiet_pyomo(), refusing_clashes(code):
            self.model = code.define("model")
        if not isinstance(self.model, AbstractModel):
            kind = type(self.model).__name__
            raise self.error(f"`model` must be a Pyomo AbstractModel, not {kind}")
        self._refuse_infinite_parameters(self.model)

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.code.path}: {cause}")

    def _refuse_infinite_parameters(self, model: Block) -> None:
        for parameter in model.component_objects(Param):
            if isinstance(parameter, InfiniteParam):
                raise self.error(
                    f"`{parameter.name}` is an InfiniteParam, which only the solver semi_infinite "
                    "lets range over its bounds. Here, index the constraint by `scenarios`, or by "
                    "a Set of the values for which it must hold"
                )

    def takes(self, name: str) -> bool:
        """Whether the model declares a set or parameter of this name."""
        return isinstance(self.model.component(name), Set | Param)

    def require(self, **kinds: type) -> None:
        for name, kind in kinds.items():
            if not isinstance(self.model.component(name), kind):
                raise self.error(f"the model must declare a {kind.__name__} named `{name}`")

    def instance(self, offered: Mapping[str, Any], symbols: Sequence[str] = ()) -> ConcreteModel:
        """Construct the model from those of the offered data that it declares.

        A dict is indexed data. A list is the members of a set, or a parameter counted from 0.
        The parameters named in `symbols` stay in the expressions; their values must be `NoValue`.
        """
        model = self.model.clone() if symbols else self.model
        symbols = [name for name in symbols if self.takes(name)]
        for parameter in map(model.component, symbols):
            parameter._mutable, parameter.domain = True, Anything
            parameter._default = parameter._rule = parameter._validate = None
        data = {name: given for name, given in offered.items() if self.takes(name)}
        for name, given in data.items():
            if isinstance(given, list) and isinstance(self.model.component(name), Param):
                data[name] = dict(enumerate(given))
            elif not isinstance(given, dict):
                data[name] = {None: given}
        try:
            with quiet_pyomo(), refusing_clashes(self.code), self.code.blame():
                instance = model.create_instance({None: data})
                for name, parameter in instance.component_map(Param).items():
                    if not parameter.is_indexed() and parameter(exception=False) is None:
                        raise InputError(f"the parameter '{name}' has no value")
                    given = parameter.sparse_values() if name in symbols else ()
                    if any(x(exception=False) is not None for x in given):
                        raise InputError(f"the model gives '{name}' values of its own")
        except InputError as fault:
            message, path = str(fault), self.code.path
            name = self._constructing(fault.__context__)
            # Pyomo itself found the fault, so no line of the model was running.
            if message.startswith(f"{path}: ") and (places := self.code.declarations(name)):
                message = places[-1] + message.removeprefix(str(path))
            raise BuildError(message + self._unset(message, offered), name) from None
        self._refuse_infinite_parameters(instance)  # A block's rule may have declared one.
        return instance

    def _constructing(self, fault: BaseException | None) -> str:
        frames = traceback.walk_tb(fault.__traceback__ if fault else None)
        owners = (frame.f_locals.get("self") for frame, _ in frames)
        names = (one.local_name for one in owners if isinstance(one, Component))
        return next((name for name in names if self.model.component(name) is not None), "")

    def _unset(self, fault: str, offered: Mapping[str, Any]) -> str:
        """A hint, when the fault is about a parameter that nothing fills."""
        for name in self.model.component_map(Param):
            if name not in offered and re.search(rf"'{name}'|\({name}\)|\b{name}\[", fault):
                close = difflib.get_close_matches(name, list(offered), 1)
                return f"\nGive `{name}` a value under [parameters] in the case file" + (
                    f", or did you mean `{close[0]}`?" if close else "."
                )
        return ""


@contextlib.contextmanager
def quiet_pyomo() -> Iterator[None]:
    """Pyomo logs each error to standard output before it raises it."""
    logger = logging.getLogger("pyomo")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)
