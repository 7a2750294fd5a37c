"""A calibration as a case file for a person to read and edit."""

import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from superhedge.cases.chain.from_chain import SAFE_CHAIN, SAFE_HEDGE
from superhedge.cases.schema import Files
from superhedge.desk.term_sheet import TermSheet
from superhedge.files import to_toml
from superhedge.files.paths import relative_path
from superhedge.market.calibration.heston_fit import Fit
from superhedge.market.calibration.proposal import Proposal

SAID = "Warning: each command repeats these, until you delete them."


def case_text(
    fit: Fit,
    proposal: Proposal,
    sheet: TermSheet | None,
    horizon: float,
    reading: Mapping[str, Any],
    warnings: list[str],
    folder: Path,
) -> str:
    """The text of a case file that is to lie in `folder`. `reading` is how the chain was read."""
    files = {key: x for key, x in reading.items() if key in Files.model_fields}
    chain = {"file": _relative(fit.path, folder), **reading}
    chain, notes = {key: x for key, x in chain.items() if key not in files}, proposal.notes
    terms = dict(sheet.tables) if sheet else {}
    chain |= SAFE_CHAIN | {"fit": sheet.fit if sheet else "even"} | terms.pop("chain", {})
    safe = {key: default for key, (default, _) in SAFE_HEDGE.items()}
    hedge = terms.pop("hedge", {})
    if "instruments" not in hedge:
        hedge = safe | hedge
    if sheet and isinstance(listed := hedge.get("instruments"), str):
        hedge = hedge | {"instruments": _relative(sheet.path.parent / listed, folder)}
    owes_options = not sheet or (sheet.option.can_be_hit and sheet.option.if_hit.on_spot)
    owed = {"owed": True} if owes_options else {}
    quality = (
        f"Fitted to {len(fit.quotes)} quotes, with an error of {fit.rms_error:.2f} volatility "
        "points (root mean square). v and theta are variances."
    )
    parts = [
        _comment("Written by `superhedge calibrate`. The robustness is a proposal: edit it."),
        _table("option", terms.pop("option"))
        if terms
        else _blank_option(fit.market["spot"], horizon),
        _table(
            "chain", chain, "The hedge is chosen from these quotes, unless [hedge] lists its own."
        ),
        _table(
            "market",
            _short(fit.forwards.curved, 10),
            f"A curve has rows of [years, continuous zero rate]. {_sources(fit.sources)}.",
        ),
        _table("heston", _short(fit.heston, 6), quality),
        _table("uncertainty", proposal.tables["uncertainty"], "What they may be at a hit.", notes),
        _table("model_error", proposal.model_error | owed, f"{notes['model_error']}."),
        _table("hedge", hedge),
        *(_table(name, table) for name, table in terms.items()),
        *([_table("calibration", {"warnings": warnings}, SAID)] if warnings else []),
        *([_table("files", files)] if files else []),
    ]
    return "\n".join(parts)


def _sources(sources: Mapping[str, str]) -> str:
    return "; ".join(f"{x}: {sources[x]}" for x in ("spot", "rate", "dividend")).capitalize()


def _blank_option(spot: float, horizon: float) -> str:
    example = {"type": "up-and-out call", "strike": spot, "barrier": 1.2 * spot}
    lines = to_toml({"option": _short(example, 3) | _short({"maturity": horizon}, 6)})
    advice = (
        "Fill in your option and remove the # signs. The range of v holds up to this maturity; "
        "for another, calibrate again with --horizon."
    )
    return _comment(advice) + textwrap.indent(lines, "# ")


def _table(
    name: str, table: Mapping[str, Any], about: str = "", notes: Mapping[str, str] | None = None
) -> str:
    plain = {key: x for key, x in table.items() if not _is_nested(x)}
    text = f"[{name}]\n{_comment(about)}"
    for key, x in plain.items():
        text += _comment(f"{key} {notes[key]}.") if notes else ""
        line = f"{key} = {x}\n".replace("], [", "],\n    [")
        text += line if isinstance(x, list) else to_toml({key: x})
    if nested := {key: x for key, x in table.items() if key not in plain}:
        text += to_toml({name: nested}).removeprefix(f"[{name}]\n")
    return text


def _is_nested(given: object) -> bool:
    if isinstance(given, list):
        return not all(type(x) in (int, float, list) for x in given)
    return isinstance(given, dict)


def _comment(text: str) -> str:
    # TOML allows no control characters in a comment, and a file's name may have them.
    printable = "".join(x if x.isprintable() else " " for x in text)
    return "".join(f"# {line}\n" for line in textwrap.wrap(printable, 94, break_on_hyphens=False))


def _short(table: Mapping[str, Any], digits: int) -> dict[str, Any]:
    return {k: float(f"{x:.{digits}g}") if isinstance(x, float) else x for k, x in table.items()}


def _relative(path: Path, folder: Path) -> str:
    return relative_path(path.resolve(), folder.resolve())
