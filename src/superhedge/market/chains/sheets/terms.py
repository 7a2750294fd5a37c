"""What a currency sheet's rows say beside volatilities: dates, expiries, spot and rates."""

import datetime
import re

import numpy as np
import pandas as pd

from superhedge.arrays import Array
from superhedge.files import normalise
from superhedge.files.text import shown
from superhedge.market.chains import titles
from superhedge.market.chains.columns import units
from superhedge.market.chains.columns.headers import senses
from superhedge.market.chains.columns.vocabulary import TENOR
from superhedge.market.chains.dates import quote_date
from superhedge.market.chains.reading import Reading, listing, refuse
from superhedge.market.chains.sheets.pillars import OVERNIGHT
from superhedge.market.chains.values import rates
from superhedge.market.currency.labels import CURRENCIES
from superhedge.market.currency.tenors import days_to

MEANINGS = ("date", "expiry", "maturity", "spot", "forward", "points", "rate", "dividend", "root")
_CODE = "|".join(CURRENCIES)
_PAIR = re.compile(rf"(?<![a-z])({_CODE})[ /_.-]?({_CODE})(?![a-z])")
_INTEREST = "(?:r|ir|rates?|(?:interest|zero|yield|depo|deposit)(?:rates?)?)"
_UNIT = "(?:pct|percent|bps?|decimal)?"
_PATTERNS = {
    "rate": rf"(?:{_INTEREST}(?:d|dom|domestic)|(?:dom|domestic){_INTEREST}?){_UNIT}",
    "dividend": rf"(?:{_INTEREST}(?:f|for|fgn|foreign)|(?:for|fgn|foreign){_INTEREST}?){_UNIT}",
    "points": "(?:forward|fwd|swap)?(?:points|pts|pips)",
    "root": "(?:ccy|currency)?pair|cross",
}
_OF_A_CURRENCY = re.compile(rf"(?:({_CODE}){_INTEREST}|{_INTEREST}({_CODE})){_UNIT}")
_ACTUAL_365 = frozenset(["gbp", "aud", "nzd", "cad", "hkd", "sgd", "zar", "pln"])
_BASIS = 0.02  # Forwards and interest rates that differ by more a year are misread.


class Terms:
    """`columns` has the column of each meaning, of those not `taken` by volatilities."""

    def __init__(self, reading: Reading, taken: set[int]) -> None:
        self.reading, self.table = reading, reading.table
        self.columns = self._columns(taken)
        self.pair = self._pair()
        self._add_rates_by_currency(taken)

    def _columns(self, taken: set[int]) -> dict[str, int]:
        table, options, ranked = self.table, self.reading.options, []
        found: dict[str, int] = {}
        for i in (i for i in range(len(table.header)) if i not in taken):
            own = [
                (-1, 0, x) for x, text in _PATTERNS.items() if re.fullmatch(text, table.names[i])
            ]
            own = own or [(x.looseness, x.rank, x.meaning) for x in senses(table.header[i])]
            ranked += [(*entry, i) for entry in own if not _OF_A_CURRENCY.fullmatch(table.names[i])]
        for *_, meaning, i in sorted(ranked):
            if meaning == "expiry" and not table.holds_dates(i):
                meaning = "maturity"
            found.setdefault("spot" if meaning == "underlying" else meaning, i)
        if 0 not in taken and _span(table.texts(0)[0]):  # Tenors often stand under no name.
            found.setdefault("maturity", 0)
        for meaning, header in options.columns.items():
            if meaning not in MEANINGS:
                cause = f"a currency sheet has no column for {shown(meaning)}"
                raise table.error(None, f"{cause}; choose from {', '.join(MEANINGS)}")
            meant = [i for i, x in enumerate(table.names) if normalise(header) in (x, str(i + 1))]
            if not meant and header != "none":
                raise table.error(None, f"has no column {shown(header)}, only {listing(table)}")
            found = {name: i for name, i in found.items() if name != meaning and i not in meant}
            found |= {meaning: meant[0]} if meant else {}
        return {meaning: found[meaning] for meaning in MEANINGS if meaning in found}

    def _pair(self) -> tuple[str, str] | None:
        """The foreign and the domestic currency."""
        table, wanted = self.table, self.reading.options.root
        texts = [" ".join(filter(None, row)) for row in table.title] + [table.file_name]
        self.kept = np.ones(len(table), bool)
        if "root" in self.columns:
            names = table.texts(self.columns["root"])
            self.kept = np.array([normalise(x) == normalise(wanted or names[0]) for x in names])
            if not (self.kept.any() if wanted else self.kept.all()):
                advice = self.reading.options.advice("root", names[0])
                listed = ", ".join(sorted(set(names))[:12])
                raise table.error(None, f"holds the pairs {listed}; to choose one, {advice}")
            texts.insert(0, wanted or names[0])
        found = next(filter(None, (_PAIR.search(text.lower()) for text in texts)), None)
        return found and (found[1], found[2])

    def _add_rates_by_currency(self, taken: set[int]) -> None:
        table, options = self.table, self.reading.options
        is_open = not {"rate", "dividend"} & {*options.columns, *self.columns}
        is_open &= options.rate is None or options.dividend is None
        for i, name in enumerate(table.names):
            if i in (*taken, *self.columns.values()) or not (own := _OF_A_CURRENCY.fullmatch(name)):
                continue
            if self.pair and (code := own[1] or own[2]) in self.pair:
                meaning = "rate" if code == self.pair[1] else "dividend"
                if meaning not in options.columns:
                    self.columns.setdefault(meaning, i)
            elif is_open:
                self.reading.missing.append(
                    "nothing names the pair, so it is unclear which rate is domestic (rate) and "
                    f"which foreign (dividend); {options.column_advice('rate', 'dividend')}"
                )

    def rows(self) -> pd.DataFrame:
        """The table's `date`, `tenor`, `years`, `spot`, `rate`, `dividend`, `drift`."""
        rows = pd.DataFrame({"line": self.table.lines, "date": self._dates()})
        rows["tenor"], rows["years"] = self._times(rows["date"].tolist())
        rows["spot"] = spot = self._spots(rows["date"])
        years = rows["years"].to_numpy()
        with np.errstate(all="ignore"):
            rows["drift"] = np.log(self._forwards(spot) / spot) / np.where(years > 0, years, np.nan)
        rows = rows.assign(**self._rates(years, rows["drift"].where(self.kept & (years > 0.05))))
        apart = abs(rows["rate"] - rows["dividend"] - rows["drift"])[years > 0.05].dropna()
        if len(apart) and apart.median() > _BASIS:
            self.reading.warn(
                f"the forwards and the two interest rates differ by {apart.median():.1%} a year; "
                "the forwards are used, so check their unit and which rate is the domestic one"
            )
        return rows[self.kept]

    def _numbers(self, meaning: str) -> Array:
        if meaning not in self.columns:
            return np.full(len(self.table), np.nan)
        return units.numbers(self.table, self.columns[meaning])

    def _dates(self) -> list[datetime.date | None]:
        if "date" in self.columns:
            return self.table.dates(self.columns["date"])
        frame = pd.DataFrame()
        if "expiry" in self.columns:
            frame["expiry"] = list(filter(None, self._expiries()))
        return [quote_date.settle(frame, "", self.reading)] * len(self.table)

    def _expiries(self) -> list[datetime.date | None]:
        if "expiry" not in self.columns:
            return [None] * len(self.table)
        return self.table.dates(self.columns["expiry"], required="maturity" not in self.columns)

    def _times(self, dates: list[datetime.date | None]) -> tuple[list[str], list[float]]:
        """An expiry beats a tenor."""
        table, options, column = self.table, self.reading.options, self.columns.get("maturity")
        ends = self._expiries()
        if column is None and not any(ends):
            advice = options.column_advice("maturity")
            self.reading.stop_if_missing(f"no column gives the tenor or the expiry; {advice}")
        if any(ends) and not all(dates):
            advice = options.advice("date", "YYYY-MM-DD")
            self.reading.stop_if_missing(f"the quote date is not in the file; {advice}")
        texts = list(map(str, ends)) if column is None else table.texts(column)
        unit = (
            "" if column is None else options.maturity_unit or units.of_time(table.header[column])
        )
        unit = "" if unit == "trading days" else unit[:1]
        days = []
        for row, (day, end, text) in enumerate(zip(dates, ends, texts, strict=True)):
            if day and end:
                days.append((end - day).days)
            elif span := _span(text) or _span(text.replace(",", ".") + unit):
                days.append(days_to(*span, day))
            else:
                cause = f"{shown(text)} is no tenor such as ON, 1W, 3M or 1Y"
                raise table.error(row, cause, column)
        if not all(ends):
            self.reading.note(
                "a tenor ends on the weekday that it counts to from the quote date"
                if dates[0]
                else "without a quote date, a month is a twelfth of a year, in whole days"
            )
        return texts, [count / 365 for count in days]

    def _spots(self, dates: pd.Series) -> Array:
        """The sheet's own, to which its forwards belong."""
        spots = pd.Series(self._numbers("spot")).where(self.kept)
        if spots.isna().all():
            titled, options = titles.spot(self.table, None), self.reading.options
            return np.full(len(spots), titled or options.spot or options.market_spot or np.nan)
        refuse(self.table, self.columns["spot"], spots <= 0, "is not above zero")
        first = spots.groupby(dates.map(str)).transform("first")
        cause = "differs from the spot in the day's first row"
        refuse(self.table, self.columns["spot"], abs(spots / first - 1) > 1e-3, cause)
        return first.to_numpy()

    def _rates(self, years: Array, drift: pd.Series) -> dict[str, Array]:
        found = {name: self._numbers(name) for name in ("rate", "dividend")}
        columns = {name: self.columns[name] for name in found if name in self.columns}
        stated = {name: units.stated(self.table, i) for name, i in columns.items()}
        bare = [name for name in columns if stated[name] not in units.SHARES]
        divisor = 100.0 if "percent" in stated.values() else 1.0
        if bare and divisor == 1:
            # The forwards give the difference of the two rates.
            both = pd.DataFrame([found["rate"] - found["dividend"], drift.to_numpy()]).T.dropna()
            check = tuple(both.median()) if len(bare) == 2 and len(both) else None
            what = " less ".join(shown(self.table.header[columns[name]]) for name in bare)
            divisor = rates.divisor([found[name] for name in bare], what, self.reading, check)
        for name, i in columns.items():
            header = self.table.header[i]
            if name in bare:
                found[name] = found[name] / divisor
                if divisor == 100:
                    self.reading.note(f"{shown(header)} is in percent, and was divided by 100")
                elif np.isnan(divisor) and getattr(self.reading.options, name) is None:
                    is_needed = name == "rate" or drift.isna().all()
                    self.reading.missing += [rates.question(self.table, i)] * int(is_needed)
            refuse(self.table, i, abs(found[name]) >= 1, "is 100% a year or more")
            if "depo" in self.table.names[i]:
                code = self.pair and self.pair[name == "rate"]
                basis = 365 if code in _ACTUAL_365 else 360
                time = np.maximum(years, 1e-9)
                found[name] = np.log1p(found[name] * time * 365 / basis) / time
                self.reading.note(f"{shown(header)} is simple interest, actual/{basis}")
        return found

    def _forwards(self, spot: Array) -> Array:
        name = "forward" if "forward" in self.columns else "points"
        forward = self._numbers(name)
        if name not in self.columns:
            return forward
        if name == "points":
            is_yen = self.pair is not None and self.pair[1] == "jpy"
            if not is_yen and (spot > 20).any():
                cause = "the size of a point is not known for this pair; give outright forwards"
                raise self.table.error(None, f"{cause}, or name a yen pair", self.columns[name])
            forward = spot + forward / (size := 100 if is_yen else 10_000)
            self.reading.note(f"a forward point is 1/{size:,}")
        is_far = (forward < spot / 20) | (forward > 20 * spot)
        refuse(self.table, self.columns[name], is_far, "gives a forward nowhere near the spot")
        return forward


def _span(text: str) -> tuple[float, str] | None:
    if text.upper() in (*OVERNIGHT, "OVERNIGHT"):
        return 1, "d"
    found = TENOR.fullmatch(text)
    if found is None or float(found[1]) > {"y": 100, "m": 1200}.get(found[2].lower(), 5000):
        return None
    return float(found[1]), found[2].lower()
