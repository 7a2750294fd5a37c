"""Time our interval arithmetic beside libraries that round outward. Any that is absent is skipped.

pip install python-flint codac mpmath
python benchmarks/proof/rounding.py
"""

import time
import timeit

import numpy as np

from superhedge.modeling.intervals.elementary import exp
from superhedge.modeling.intervals.interval import Interval

LOWS = np.random.default_rng(0).uniform(0.1, 1, 2048)
WIDTH = 0.01


def ours():
    x = Interval(LOWS, LOWS + WIDTH)
    return lambda: exp(x) * x + x


def python_flint():
    from flint import arb

    each = [arb(low, WIDTH / 2) for low in LOWS]
    return lambda: [x.exp() * x + x for x in each]


def codac():
    import codac

    each = [codac.Interval(low, low + WIDTH) for low in LOWS]
    return lambda: [codac.exp(x) * x + x for x in each]


def mpmath():
    from mpmath import iv

    each = [iv.mpf([low, low + WIDTH]) for low in LOWS]
    return lambda: [iv.exp(x) * x + x for x in each]


if __name__ == "__main__":
    for library in (ours, python_flint, codac, mpmath):
        try:
            work = library()
        except ImportError:
            print(f"{library.__name__}: not installed")
            continue
        seconds = min(timeit.repeat(work, timer=time.process_time, number=1, repeat=20))
        print(f"{library.__name__}: {1e6 * seconds / len(LOWS):.2f} microseconds for exp(x) x + x")
