"""Numbers, lists and users' text as a reader should see them."""

import math
from collections import Counter
from collections.abc import Iterable

from bernbench.inputs import plural
from bernbench.text_files import one_line

NOTHING = "–"
NO_CLOCK = "† has no clock of its own, so the whole call to it is timed."


def number(value: float) -> str:
    """Two digits and a short exponent, as in 3.1e-7."""
    if math.isnan(value):
        return NOTHING
    if math.isinf(value):
        return "∞"
    if value == 0 or 0.01 <= abs(value) < 999.5:
        return f"{value:.{2 if abs(value) < 99.5 else 3}g}"
    mantissa, exponent = f"{value:.1e}".split("e")
    return f"{mantissa.removesuffix('.0')}e{int(exponent)}"


def distance(value: float) -> str:
    """A route's worst distance, which is infinite if an attempt gave no answer."""
    return "no answer" if math.isinf(value) else number(value)


def setting(value: float) -> str:
    """A number that the user chose, with all its digits."""
    mantissa, _, exponent = f"{value:.15g}".partition("e")
    return f"{mantissa}e{int(exponent)}" if exponent else mantissa


def duration(seconds: float) -> str:
    """A time to two digits, in a unit that suits it."""
    if not math.isfinite(seconds):
        return NOTHING
    for unit, size in (("µs", 1e-6), ("ms", 1e-3)):
        if seconds < 995 * size:
            return f"{float(f'{seconds / size:.2g}'):g} {unit}"
    return f"{float(f'{seconds:.2g}'):g} s"


def solver_time(seconds: float, outside_clock: bool) -> str:
    """The time in a solver, with the mark that ``NO_CLOCK`` explains."""
    return f"{duration(seconds)}†" if outside_clock else duration(seconds)


def percent(part: int, whole: int) -> str:
    """A share that is 0% or 100% only when that is exact."""
    share = 100 * part / whole
    return "<1%" if 0 < share < 1 else ">99%" if 99 < share < 100 else f"{share:.0f}%"


def counted(count: int, noun: str) -> str:
    """ "1 route", "1,200 routes"."""
    return f"{count:,} {plural(noun, count)}"


def the_first(most: int, total: int, nouns: str = "") -> str:
    """A caption such as "The first 8 of 20 cases.", or "" if all are shown."""
    return f"The first {most} of {total:,} {nouns}".rstrip() + "." if total > most else ""


def the_best(shown: int, total: int, nouns: str = "routes") -> str:
    """A caption such as "The best 7 of 20 routes.", or "" if all are shown."""
    return f"The best {shown} of {total:,} {nouns}." if total > shown else ""


def tally(verdicts: Iterable[str]) -> str:
    """ "3 off-target, 1 failed", with the commonest first."""
    counts = Counter(verdicts).most_common()
    return ", ".join(f"{count:,} {verdict or 'not judged'}" for verdict, count in counts)


def capitalized(text: str) -> str:
    """With a capital first letter, and the rest as it is. The acronym sos gets three."""
    count = 3 if text.startswith(("sos,", "sos ")) or text == "sos" else 1
    return text[:count].upper() + text[count:]


def shortened(text: str, most: int) -> str:
    """One line of at most ``most`` characters. The middle goes, as names differ at their ends."""
    line, tail = one_line(text), most // 3
    return line if len(line) <= most else f"{line[: most - tail - 1]}…{line[-tail:]}"
