"""What every part of the report shares."""

from collections.abc import Iterator

from matplotlib.figure import Figure

from superhedge.reports.findings import Findings
from superhedge.reports.writing.markup import Html, image


class Sections:
    def __init__(self, found: Findings, figures: dict[str, Figure]) -> None:
        self.found, self.figures = found, figures
        self.result, self.setting, self.terms = found.result, found.setting, found.terms
        self.money, self.is_super = self.terms.money, found.setting.side > 0

    def figure(self, name: str, description: str) -> Iterator[Html]:
        if name in self.figures:
            yield image(self.figures[name], description)
