"""A page that is in no file."""

import html
import os
from dataclasses import dataclass
from pathlib import Path

from superhedge.files import write_file


@dataclass(frozen=True, repr=False)
class Page:
    """A notebook shows it in the cell's output. `html` is its text."""

    html: str

    def save(self, path: str | os.PathLike[str], force: bool = False) -> Path:
        write_file(Path(path), self.html, replace=force)
        return Path(path)

    def __repr__(self) -> str:
        return 'Page: a notebook shows it, and .save("report.html") writes it'

    def _repr_html_(self) -> str:
        """In a frame, so that its styles and the notebook's stay apart."""
        style = "width: 100%; height: 800px; border: 0"
        return f'<iframe sandbox style="{style}" srcdoc="{html.escape(self.html)}"></iframe>'
