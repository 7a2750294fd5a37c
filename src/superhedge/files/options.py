"""What a user can say about a table when the file itself does not."""

from dataclasses import dataclass

from superhedge.errors import InputError


@dataclass(frozen=True)
class TableOptions:
    """Overrides of what is otherwise detected. `flags` makes messages spell them as flags."""

    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    sheet: str | None = None
    flags: bool = False
    lists: bool = False  # whether a cell may hold a list, as a key of a case may
    holder: str = "case file"  # which has the table [files]

    def __post_init__(self) -> None:
        for name, allowed in (("decimal", (".", ",")), ("date_order", ("dmy", "mdy"))):
            value = getattr(self, name)
            if value is not None and value not in allowed:
                raise InputError(f"{value!r} is not a valid {name}; {self.advice(name, *allowed)}")

    def advice(self, name: str, *values: str) -> str:
        """Tell the user how to set an option to one of `values`."""
        if self.flags:
            quoted = (f'"{value}"' if " " in value else value for value in values)
            return "pass " + " or ".join(f"`--{name.replace('_', '-')} {v}`" for v in quoted)
        settings = " or ".join(f'`{name} = "{value}"`' for value in values)
        return f"set {settings} under [files] in the {self.holder}"


DEFAULTS = TableOptions()
