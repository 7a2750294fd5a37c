"""How a result shows itself in a notebook or at a prompt: a few facts, and no arrays."""

import html


class Summarised:
    def _facts(self) -> dict[str, object]:
        """Those that are None are left out."""
        raise NotImplementedError

    def _lines(self) -> list[tuple[str, str]]:
        facts = ((name, x) for name, x in self._facts().items() if x is not None)
        return [(name, f"{x:.7g}" if isinstance(x, float) else str(x)) for name, x in facts]

    def __repr__(self) -> str:
        lines = (f"  {name}: {text}" for name, text in self._lines())
        return "\n".join([type(self).__name__, *lines])

    def _repr_html_(self) -> str:
        cells = ((html.escape(name), html.escape(text)) for name, text in self._lines())
        rows = "".join(f"<tr><th>{name}</th><td>{text}</td></tr>" for name, text in cells)
        return f"<table><caption>{type(self).__name__}</caption>{rows}</table>"
