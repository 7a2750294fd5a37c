"""The report's summary of what the desk holds: size, cost to sell out, jumps and Greeks."""

import math
from collections.abc import Iterator

from superhedge.analysis.exposure import Exposure, Jump
from superhedge.reports.exposure import NO_NET, NO_QUOTES, OWN_PRICER, desk_greeks
from superhedge.reports.sections import Sections
from superhedge.reports.writing.markup import Html, note, table, tag, tile


class Held(Sections):
    def summary(self, found: Exposure) -> Iterator[Html]:
        tiles = [
            tile("Gross position", f"{found.gross:.3g}", "times the deal's size"),
            self.exit_cost(found),
            *(self.jump(found, jump) for jump in found.jumps or ()),
        ]
        yield tag("h2", "Exposure")
        yield tag("div", *tiles, kind="tiles")
        if found.jumps is None:
            yield note(f"The loss at a jump past the barrier is {OWN_PRICER}.")
        yield from self.greeks(found)

    def exit_cost(self, found: Exposure) -> Html:
        if found.exit_cost is None:
            return tile("Cost to sell out", "-", NO_QUOTES)
        cost = self.money(found.exit_cost / found.units)
        return tile("Cost to sell out", cost, "in today's half spreads and fees")

    def jump(self, found: Exposure, jump: Jump) -> Html:
        name = f"Loss at a {jump.share:.0%} jump"
        today = self.money(jump.loss_today / found.units)
        text = f"past the barrier, on the worst day; {today} today"
        if found.held_to_maturity:
            text = "past the barrier; the hedge is held to maturity"
        return tile(name, self.money(jump.loss / found.units), text, is_loss=jump.loss > 0)

    def greeks(self, found: Exposure) -> Iterator[Html]:
        if found.greeks is None:
            yield note(f"The greeks are {OWN_PRICER}.")
            return
        net = "hedge less option" if self.is_super else "hedge plus option"
        names = {"hedge": "Hedge", "option": "Option, to its holder", "net": f"Net: {net}"}
        rows = {names[x]: desk_greeks(each, found.spot) for x, each in found.greeks.items()}
        header = ["", *map(str.capitalize, rows["Hedge"])]
        yield table(header, ([name, *map(_figure, x.values())] for name, x in rows.items()))
        if "net" not in found.greeks:
            yield note(f"The net greeks are {NO_NET}.")


def _figure(greek: float) -> str:
    """Those of a single option are too small for two decimals."""
    if math.isnan(greek):
        return "-"
    return f"{greek:,.2f}" if abs(greek) >= 10 else f"{round(greek, 10) + 0.0:.4g}"
