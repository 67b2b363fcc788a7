"""Numbers and terms as every report words them."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from bilevel.objective import WELFARE
from experiments.metrics import currency_in

PAGE = "report.html"
MISSING = "\N{EN DASH}"
OBJECTIVES = {WELFARE: "net welfare", "per-trip": "cost per trip", "total": "total cost", "net": "net cost"}


_CURRENCY = ContextVar("currency", default="$")


@contextmanager
def currency_of(summary: Mapping[str, Any]) -> Iterator[None]:
    """Within this, amounts are in the currency of the summary's settings."""
    token = _CURRENCY.set(currency_in(summary))
    try:
        yield
    finally:
        _CURRENCY.reset(token)


def in_currency(label: str) -> str:
    """For a label of ours that is written with $."""
    return label.replace("$", _CURRENCY.get())


def priced(amount: str) -> str:
    """A number that is already text, as `$12` or `CHF 12`."""
    currency = _CURRENCY.get()
    return f"{currency}{' ' * currency[-1].isalpha()}{amount}"


def whole_dollars(value: float) -> str:
    return _minus("-" * (round(value) < 0)) + priced(f"{abs(value):,.0f}")


def large_dollars(value: float) -> str:
    """To three digits, since no price is known better."""
    if abs(value) < 1e6:
        return whole_dollars(float(f"{value:.3g}"))
    return _minus("-" * bool(value < 0)) + priced(f"{number(float(f'{abs(value) / 1e6:.3g}'))} million")


def is_known(value: float | None) -> bool:
    return value is not None and math.isfinite(value)


def number(value: float | None, digits: int = 3) -> str:
    """At least `digits` significant digits, with no exponent and no rounding of the whole part."""
    if value is None or not is_known(value):
        return MISSING
    decimals = digits - 1 - math.floor(math.log10(abs(value))) if value else 0
    return _minus(f"{value:z,.{min(max(decimals, 0), 9)}f}")


def integer(value: float | None) -> str:
    return _minus(f"{value:z,.0f}") if is_known(value) else MISSING


def dollars(value: float | None, digits: int = 3) -> str:
    if value is None or not is_known(value):
        return MISSING
    amount = number(abs(value), digits)
    # Nobody writes a price with one decimal.
    amount = f"{abs(value):,.2f}" if amount[-2:-1] == "." and value else amount
    return _minus("-" * bool(value < 0)) + priced(amount)


def signed_dollars(value: float) -> str:
    """In whole dollars, with the sign of any that are left after rounding."""
    sign = "" if not round(value) else "+" if value > 0 else "-"
    return _minus(sign) + priced(f"{abs(value):,.0f}")


def signed(value: float) -> str:
    return _minus(f"{value:+,.10f}".rstrip("0").rstrip(".")) if value else "0"


def change(before: float | None, after: float | None) -> str:
    """In percent of the size of `before`, with a second decimal where it is small."""
    if not before or after is None or not is_known(before) or not is_known(after):
        return MISSING
    share = (after - before) / abs(before)
    return _minus(f"{share:+,.{1 if abs(share) >= 0.01 else 2}%}") if abs(share) >= 5e-5 else "0%"


def counted(count: float, noun: str, plural: str = "") -> str:
    return f"{integer(count)} {noun if count == 1 else plural or noun + 's'}"


def duration(seconds: float) -> str:
    if seconds >= 7200:
        return f"{seconds / 3600:.1f} h"
    return f"{seconds / 60:.1f} min" if seconds >= 120 else f"{number(seconds, 2)} s"


def setting(value: object) -> str:
    """The value of a parameter, which may be a number or a word."""
    if isinstance(value, float):
        return f"{value:.{4 if abs(value) < 1000 else 12}g}" if is_known(value) else MISSING
    return str(value)


def shown_score(scores: Any, objective: str) -> Any:
    """Lower scores are better, so that of `welfare` is a loss. Readers are shown the gain."""
    return 0.0 - scores if objective == WELFARE else scores


def sought(objective: str) -> str:
    return f"the {'highest' if objective == WELFARE else 'lowest'} {OBJECTIVES.get(objective, 'score')}"


def better(objective: str) -> str:
    return f"{'Higher' if objective == WELFARE else 'Lower'} is better."


def score_label(objective: str) -> str:
    return in_currency(
        f"{OBJECTIVES.get(objective, objective).capitalize()}, ${'' if objective == 'per-trip' else ' a day'}"
    )


def _minus(text: str) -> str:
    return text.replace("-", "\N{MINUS SIGN}")
