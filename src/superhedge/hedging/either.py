"""What is asked alike of the hedge of one deal and of a book's."""

from superhedge.hedging import model_free
from superhedge.hedging.book import model_free as of_a_book
from superhedge.hedging.book.setting import BookSetting
from superhedge.hedging.outcomes import jumps
from superhedge.hedging.setting import Setting

Either = Setting | BookSetting


def jump_warnings(setting: Either) -> list[str]:
    if isinstance(setting, Setting):
        return jumps.jump_warnings(setting)
    return [
        f"at the barrier {sub.name}, {warning}"
        for sub in setting.subs
        if sub.watch
        for warning in jumps.jump_warnings(setting.setting_of(sub))
    ]


def model_free_cost(setting: Either) -> float | None:
    """None for a case without quotes, or without such a hedge."""
    if isinstance(setting, Setting):
        return model_free.model_free_cost(setting)
    weights = of_a_book.model_free_weights(setting) if setting.listed.quoted else None
    return None if weights is None else setting.net.cost(weights)


def why_no_benchmark(setting: Either) -> list[str]:
    if isinstance(setting, Setting):
        return model_free.why_no_benchmark(setting)
    if setting.listed.quoted and any(sub.outlives for sub in setting.subs):
        return [model_free.NO_BENCHMARK.replace("the deal's", "a deal's")]
    return []
