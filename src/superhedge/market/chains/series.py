"""What tells apart contracts of equal terms: their series and their multiplier."""

import re

import pandas as pd

from superhedge.contracts.symbols import settles_in_the_morning
from superhedge.files import normalise
from superhedge.market.chains.cleaning import are_codes
from superhedge.market.chains.reading import Reading
from superhedge.market.chains.underlyings import divide_strikes

UNNAMED = "unnamed"
_NUMBER = re.compile(r"\d+(?:\.\d+)?(?:e[+-]\d+)?")


def with_series(frame: pd.DataFrame) -> pd.DataFrame:
    """Name each row's `series` by all that varies of root, settlement and exercise style."""
    labels = frame.reindex(columns=["root", "ticker", "settlement", "style"], fill_value="")
    telling = []
    for name in labels:
        values = set(labels[name].unique())
        if values != {""}:
            labels[name] = labels[name].str.upper()
            values = set(labels[name].unique())
        # A settlement column may mark only the exceptions; elsewhere a blank is a gap.
        values -= set() if name == "settlement" else {""}
        if len(values) > 1 and not are_codes(frame, name):
            telling += [] if name == "root" and divide_strikes(frame) else [name]
    # That all settle in the morning tells no two apart, but a barrier's observations depend on it.
    if all(settles_in_the_morning(x, "", None) for x in labels["settlement"].unique()):
        telling = list(dict.fromkeys([*(telling or ["root"]), "settlement"]))
    if not telling:
        roots = set(labels["root"].unique()) - {""}
        return frame.assign(series=roots.pop() if len(roots) == 1 else "")
    keys = list(zip(*(labels[name].tolist() for name in telling), strict=True))
    names = {key: " ".join(dict.fromkeys(" ".join(key).split())) or UNNAMED for key in set(keys)}
    return frame.assign(series=[names[key] for key in keys])


def matching(wanted: str, names: list[str]) -> list[str]:
    """The series of that name, or else those with its words: PM finds "SPXW PM"."""
    words = set(map(normalise, wanted.split()))
    exact = [name for name in names if name and normalise(name) == normalise(wanted)]
    return exact or [name for name in names if words and words < set(map(normalise, name.split()))]


def named_like(wanted: str, names: list[str]) -> list[str]:
    """A series is named by what sets it apart that day, so its name may gain or lose a word."""
    return matching(wanted, names) or [name for name in names if matching(name, [wanted])]


def keep_one_multiplier(frame: pd.DataFrame, reading: Reading) -> tuple[pd.DataFrame, float | None]:
    """Keep the commonest contract size. A word, such as REGULAR, is a size of unknown number."""
    sizes = frame["multiplier"]
    counts = sizes[sizes != ""].value_counts().to_dict()
    if not counts:
        return frame, None
    numbers = {size: float(size) for size in counts if _NUMBER.fullmatch(str(size))}
    usual = max(counts, key=lambda s: (counts[s], numbers.get(s, 0), s in ("REGULAR", "STANDARD")))
    if others := [f"{count:,} of {size}" for size, count in counts.items() if size != usual]:
        reading.warnings.append(
            f"the contracts differ in multiplier; the {counts[usual]:,} quotes of {usual} are "
            f"kept, and the others dropped: {', '.join(others)}"
        )
    if usual in numbers and (blank := (sizes == "").sum()):
        reading.warnings.append(f"{blank:,} quotes give no multiplier; {usual} is assumed")
    return reading.drop(frame, ~sizes.isin([usual, ""]), "other multiplier"), numbers.get(usual)
