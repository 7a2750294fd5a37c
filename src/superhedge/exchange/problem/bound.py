"""What a certificate says: a lower bound on the slack, or why there is none."""

from dataclasses import dataclass
from typing import Any, Literal

from superhedge.arrays import Array


@dataclass(frozen=True)
class Certificate:
    """`bound` is None if the work ended early; `open` is then a region without a bound, and why.

    `slack` and `points` are the lowest values that it met, worst first. `error` is the largest
    share of its estimate that an accepted patch was off by at a check.

    Its `kind` is "proved" if the bound is from interval arithmetic, and "estimated" if it is from
    interpolants. Only `certified` says whether that bound is high enough. A proof's `patches` are
    its boxes, and it keeps the bound that it has even if a region is `open`.
    """

    bound: float | None
    certified: bool
    slack: Array
    points: Array
    patches: int
    scenarios: int
    error: float
    seconds: float
    open: dict[str, list[Any]] | None
    reason: str
    kind: Literal["proved", "estimated"] = "estimated"

    @classmethod
    def exact(cls, slack: float, no_points: Array) -> "Certificate":
        """For finite rows that hold, where there is nothing else."""
        return cls(slack, True, no_points[:, 0], no_points, 0, 0, 0.0, 0.0, None, "")

    def figures(self) -> dict[str, Any]:
        """As a result stores them. One that names no kind is estimated."""
        names = ("patches", "scenarios", "error", "seconds", "open", "reason")
        how = {name: getattr(self, name) for name in names}
        if self.kind == "proved":
            how["kind"] = self.kind
        return {"slack_bound": self.bound, "certified": self.certified, "certificate": how}


def describe(how: dict[str, Any]) -> str:
    """A stored `certificate` in words."""
    if how["open"] is None and how.get("kind") == "proved":
        return f"proved by interval arithmetic on {how['patches']:,} boxes"
    if how["open"] is None and not how["patches"]:
        return "exact: there is no continuum, and every row was checked"
    if how["open"] is None:
        return (
            f"branch and bound on {how['patches']:,} interpolants of {how['scenarios']:,} "
            f"scenarios; their error is estimated, and checks used at most {how['error']:.0%} of it"
        )
    ranges = (f"{name} {_range(*ends)}" for name, ends in how["open"].items())
    return f"not certified: {how['reason']}. An open region is {', '.join(ranges)}"


def _range(low: float | str, high: float | str) -> str:
    if isinstance(low, str):
        return low
    return f"{low:.6g}" if low == high else f"{low:.6g} to {high:.6g}"
