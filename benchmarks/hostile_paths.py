"""Random deals on a calendar, whose certified hedges a plain ledger walks through hostile paths.

The ledger shares no code with the engine. It knows the contract from the manual, and prices by
Black and Scholes, since the deals have no volatility of variance. Its spot is wherever it hurts
most, but for the promise of the case: an observed hit lies within the gap, unless
it is the first observation of a window. After a step, the gap counts from the further level.

    python benchmarks/hostile_paths.py [--deals 300] [--first 0] [--windows] [--steps] [--payoffs]
"""

import argparse
import collections
import datetime
import itertools
import math
import random
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import NormalDist

import superhedge

SPOT = 100.0
SHORT = -3e-4  # A certificate allows twice the tolerance, 2e-4.
ANYWHERE = (1.0, 60.0, 85.0, 100.0, 115.0, 150.0, 1000.0)


@dataclass(frozen=True)
class Deal:
    """Times are days from `start`. A leg is a type, a day, a strike and a series.

    `steps` has the levels that hold up to some days, and `low` and `high` hold after the last.
    A `payoff` takes the place of the vanilla.
    """

    start: datetime.date
    days: int
    knocks: str
    kind: str
    low: float
    high: float
    monitoring: object
    gap: float
    rate: float
    variance: float
    dividends: dict[int, float]
    side: int
    legs: list[tuple[str, int, float, str]]
    window: tuple[int, int] | None = None
    steps: tuple[tuple[int, float, float], ...] = ()
    payoff: tuple[tuple[float, float], ...] = ()

    def date(self, day):
        return self.start + datetime.timedelta(day)

    def levels(self, day):
        return next((x[1:] for x in self.steps if day <= x[0]), (self.low, self.high))

    def is_hit(self, spot, day):
        low, high = self.levels(day)
        return not low < spot < high


def random_deal(seed):
    dice = random.Random(seed)
    start = datetime.date(2026, 1, 5) + datetime.timedelta(dice.choice([0, 1, 2, 3, 4]))
    days, way = dice.randrange(60, 200), dice.choice(["up", "up", "down", "down", "double"])
    low = dice.choice([88, 90, 93]) if way != "up" else 0
    high = dice.choice([107, 110, 112]) if way != "down" else math.inf
    kind = {"up": "call", "down": "put"}.get(way, dice.choice(["call", "put"]))
    listed = sorted(dice.sample(range(5, days), 4))
    monitoring = dice.choice(["continuous", "close", "close", "close", 2, 3, 7, [*listed, days]])
    count = monitoring if isinstance(monitoring, int) else 1
    early = {dice.choice(listed), *dice.sample(range(days // 3, days), 2)}
    early |= {round(days * (count - 1) / count)} - {0}
    ex_dates = {dice.choice([*early, *early, days, *listed]) for _ in range(dice.randrange(3))}
    legs = [(kind, days, SPOT, "")]
    series = {day: dice.choice(["AM", "PM", "PM"]) for day in sorted(early)}
    for option, level, outward in (("put", low, -1), ("call", high, 1)):
        if 0 < level < math.inf:
            legs += [(option, days, level + step * outward, "") for step in (0, 4)]
            legs += [(option, day, level, name) for day, name in series.items()]
    knocks, side = dice.choice([("out", 1)] * 4 + [("in", 1), ("in", -1), ("out", -1)])
    market = dice.choice([0.005, 0.02]), dice.choice([0.0, 0.04]), dice.choice([0.02, 0.04, 0.09])
    dividends = {day: dice.choice([0.01, 0.03]) for day in sorted(ex_dates)}
    return Deal(start, days, knocks, kind, low, high, monitoring, *market, dividends, side, legs)


def with_a_window(deal, seed):
    """It may open or close on an expiry or an ex-date, and holds at least one observation."""
    dice, watched = random.Random(-1 - seed), observations(deal)
    marks = {0, *deal.dividends, *(leg[1] for leg in deal.legs), *dice.sample(watched, 2)}
    while True:
        opens, closes = sorted(dice.sample(sorted(marks), 2))
        if any(opens <= day <= closes for day in watched):
            return replace(deal, window=(opens, closes))


def with_steps(deal, seed):
    """Either way, and often on an expiry, an ex-date or an observation. Early options follow."""
    dice = random.Random(f"steps {seed}")
    marks = {*deal.dividends, *(leg[1] for leg in deal.legs), *dice.sample(range(1, deal.days), 2)}
    marks |= {dice.choice(observations(deal)), *(deal.window or ())}
    days = sorted(dice.sample(sorted(marks - {0, deal.days}), dice.choice([1, 2, 3])))
    moves = [(day, dice.choice([-4, 3, 8]), dice.choice([-4, 3, 8])) for day in days]
    steps = [(day, deal.low and deal.low - down, deal.high + up) for day, down, up in moves]
    deal = replace(deal, steps=tuple(steps))
    legs = [
        (kind, day, strike if day == deal.days else deal.levels(day)[kind == "call"], series)
        for kind, day, strike, series in deal.legs
    ]
    return replace(deal, legs=legs)


def with_a_payoff(deal, seed):
    """It bends, jumps and may be negative. Options of both types lie around its points."""
    dice = random.Random(f"payoff {seed}")
    spots = sorted(dice.sample([84, 90, 95, 100, 105, 110, 116], 3))
    points = [(spot, dice.choice([-3, 1, 2, 6])) for spot in sorted([*spots, spots[1]])]
    more = [(kind, deal.days, float(x), "") for kind in ("call", "put") for x in spots]
    more += [("call", deal.days, spots[1] + step, "") for step in (-2.0, 2.0)]
    return replace(deal, payoff=tuple(points), legs=list(dict.fromkeys([*deal.legs, *more])))


def barrier_of(deal):
    def written(day):
        levels = [x for x in deal.levels(day) if 0 < x < math.inf]
        return levels if levels[1:] else levels[0]

    days = [*(step[0] for step in deal.steps), deal.days]
    return {str(deal.date(day)): written(day) for day in days} if deal.steps else written(0)


def case_of(deal, folder):
    rows = [f"{kind},{deal.date(day)},{strike},{series}" for kind, day, strike, series in deal.legs]
    (folder / "options.csv").write_text("\n".join(["type,maturity,strike,series", *rows]))
    levels = [x for x in (deal.low, deal.high) if 0 < x < math.inf]
    way = "double" if levels[1:] else "down" if deal.low else "up"
    times = deal.monitoring
    window = {"window": [deal.date(x) for x in deal.window]} if deal.window else {}
    return {
        "option": {
            **window,
            **({"payoff": deal.payoff} if deal.payoff else {"strike": SPOT}),
            "type": f"{way} {deal.knocks} {'payoff' if deal.payoff else deal.kind}",
            "barrier": barrier_of(deal),
            "maturity": deal.date(deal.days),
            "monitoring": [deal.date(x) for x in times] if isinstance(times, list) else times,
        },
        "market": {
            "date": deal.start,
            "spot": SPOT,
            "rate": deal.rate,
            "dividends": [{"t": deal.date(x), "share": y} for x, y in deal.dividends.items()],
        },
        "heston": {"v": deal.variance, "kappa": 1, "theta": deal.variance, "sigma": 0, "rho": 0},
        "uncertainty": {"gap": deal.gap},
        "hedge": {
            "instruments": str(folder / "options.csv"),
            "bounds": [-10, 10],
            "cash": True,
            "side": "super" if deal.side > 0 else "sub",
        },
    }


def observations(deal):
    def is_weekday(day):
        return deal.date(day).weekday() < 5

    if isinstance(deal.monitoring, list):
        return deal.monitoring
    if deal.monitoring == "continuous":
        return list(range(1, deal.days + 1))
    if deal.monitoring == "close":
        return [*filter(is_weekday, range(1, deal.days)), deal.days]
    spaced = (round(deal.days * k / deal.monitoring) for k in range(1, deal.monitoring))
    moved = {next(filter(is_weekday, range(day, day + 3))) for day in spaced}
    return [*sorted(x for x in moved if x < deal.days), deal.days]


def price(deal, kind, expiry, strike, day, spot):
    years, sign = (expiry - day) / 365, 1 if kind == "call" else -1
    discount = math.exp(-deal.rate * years)
    if kind == "cash":
        return discount
    kept = math.prod(1 - share for ex, share in deal.dividends.items() if day < ex <= expiry)
    forward, deviation = spot * kept / discount, math.sqrt(deal.variance * years)
    if not deviation:
        return max(sign * (forward - strike), 0.0)
    d1, normal = math.log(forward / strike) / deviation + deviation / 2, NormalDist().cdf
    undiscounted = forward * normal(sign * d1) - strike * normal(sign * (d1 - deviation))
    return sign * discount * undiscounted


def owed_price(deal, day, spot):
    """Of the vanilla, or of the payoff as its straight pieces, each between two spots."""
    if not deal.payoff:
        return price(deal, deal.kind, deal.days, SPOT, day, spot)
    discount = price(deal, "cash", deal.days, 0.0, day, spot)
    kept = math.prod(1 - share for ex, share in deal.dividends.items() if day < ex <= deal.days)
    forward, deviation = spot * kept / discount, math.sqrt(deal.variance * (deal.days - day) / 365)

    def above(level, tilt):
        if not (deviation and 0 < level < math.inf):
            return float(forward >= level)
        return NormalDist().cdf(math.log(forward / level) / deviation + tilt * deviation / 2)

    total = 0.0
    for (start, first), (end, last) in itertools.pairwise(deal.payoff):
        if start < end:
            slope = (last - first) / (end - start)
            low = 0 if start == deal.payoff[0][0] else start
            high = math.inf if end == deal.payoff[-1][0] else end
            total += (first - slope * start) * (above(low, -1) - above(high, -1))
            total += slope * forward * (above(low, 1) - above(high, 1))
    return discount * total


def hit_spots(deal, day, last_observed, seen_at):
    """Within the gap, or as far down as the dividends since the last observation carry spot.

    Both count from the level of the day `seen_at`, if that is the further one.
    """
    kept = math.prod(1 - share for ex, share in deal.dividends.items() if last_observed < ex <= day)
    (low, high), (was_low, was_high) = deal.levels(day), deal.levels(seen_at)
    ends = [(high, max(high, was_high) * (1 + deal.gap))]
    ends.append((low, min(low, was_low) * min(1 - deal.gap, kept)))
    return [x + k / 16 * (far - x) for x, far in ends if 0 < x < math.inf for k in range(17)]


def worst_ending(deal, held):
    """The least surplus on any path, and how it comes about. `held` has each leg's weight."""
    opens, closes = deal.window or (0, deal.days)
    watched = [day for day in observations(deal) if opens <= day <= closes]
    strikes = [leg[2] for leg in held if leg[0] != "cash"]
    levels = [x for day in range(deal.days + 1) for x in deal.levels(day) if 0 < x < math.inf]
    edges = {*levels, *(spot for spot, _ in deal.payoff)}
    spots = [*ANYWHERE, *strikes, 1e-9, *(x + step for x in edges for step in (-1e-9, 0, 1e-9))]

    def worth(legs, day, spot):
        return deal.side * sum(held[x] * price(deal, *x[:3], day, spot) for x in legs)

    def surplus(legs, day, spot, is_hit):
        is_owed = is_hit == (deal.knocks == "in")
        owed = owed_price(deal, day, spot) * is_owed
        return worth(legs, day, spot) - deal.side * owed

    def sell(legs, day, hits):
        for spot in hits:
            left = account + surplus(legs, day, spot, True)
            endings.append((left, f"a hit at {spot:.2f} on {deal.date(day):%a %d %b}"))

    def try_hits(legs, day):
        if opens and day == watched[0]:
            sell(legs, day, [x for x in spots if deal.is_hit(x, day)])
        seen_at = day if deal.monitoring == "continuous" else last_observed
        if opens and day == watched[0]:
            seen_at = day
        sell(legs, day, hit_spots(deal, day, last_observed, seen_at))

    account, last_observed, endings = 0.0, 0, []
    for day in range(1, deal.days + 1):
        account *= math.exp(deal.rate / 365)
        morning = [x for x in held if x[1] == day and x[3] == "AM"]
        evening = [x for x in held if x[1] == day and x[3] != "AM"]
        later = [x for x in held if x[1] > day]
        unhit = [x for x in spots if not deal.is_hit(x, day)]
        is_always_watched = deal.monitoring == "continuous" and opens < day <= closes
        if is_always_watched:  # So is the open, at which a dividend drops.
            try_hits(morning + evening + later, day)
            last_observed = day
        reach = unhit if is_always_watched else spots
        account += min(worth(morning, day, spot) for spot in reach)
        if day in watched:
            try_hits(evening + later, day)
            last_observed = day
        if day < deal.days:
            reach = unhit if day in watched else spots
            account += min(worth(evening, day, spot) for spot in reach)
        if deal.monitoring == "continuous" and opens <= day < closes:
            # The next level holds from just after this close, wherever spot then is.
            between = [x / 4 for x in range(300, 500) if not deal.is_hit(x / 4, day)]
            sell(later, day, [x for x in unhit + between if deal.is_hit(x, day + 1)])
    finals = unhit if deal.days in watched else spots
    endings += [(account + surplus(evening, day, x, False), f"no hit, at {x:.2f}") for x in finals]
    return min(endings)


def trial(seed, windows=False, steps=False, payoffs=False):
    """What became of a deal: "short", "covered", or why it has no certified hedge."""
    deal = with_a_window(random_deal(seed), seed) if windows else random_deal(seed)
    deal = with_steps(deal, seed) if steps else deal
    deal = with_a_payoff(deal, seed) if payoffs else deal
    with tempfile.TemporaryDirectory() as scratch:
        try:
            result = superhedge.solve(case_of(deal, Path(scratch)), certify=True)
        except superhedge.InputError as fault:
            return "refused", str(fault)
    if not result.certified:
        return "not certified", result.status
    legs = [*deal.legs, ("cash", deal.days, 0.0, "")]
    surplus, how = worst_ending(deal, dict(zip(legs, result.hedge["weight"], strict=True)))
    return "short" if surplus < SHORT else "covered", f"{surplus:.5f} after {how}"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--deals", type=int, default=300)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--windows", action="store_true", help="give each barrier a window")
    parser.add_argument("--steps", action="store_true", help="let each barrier step")
    parser.add_argument("--payoffs", action="store_true", help="pay a curve with a jump")
    given = parser.parse_args()
    counts = collections.Counter()
    for seed in range(given.first, given.first + given.deals):
        outcome, detail = trial(seed, given.windows, given.steps, given.payoffs)
        counts[outcome] += 1
        print(f"{seed}: {outcome}: {detail}", flush=True)
    print(", ".join(f"{count} {outcome}" for outcome, count in counts.items()))
    return counts["short"] > 0


if __name__ == "__main__":
    raise SystemExit(main())
