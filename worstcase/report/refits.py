"""How the uncertainty of the fitted margins compares with that of the dependence."""

from worstcase.core.text import listed
from worstcase.report.notation import notation
from worstcase.report.reported import narrowest_bracket
from worstcase.results.result import Result


def margins_matter_more(result: Result) -> bool:
    """Tell whether refits move today's value further towards harm than any dependence found."""
    ends = _todays_refit_range(result)
    if not ends:
        return False
    sign = result.settings.sign
    today = result.reference or result.baseline
    bracket, obeys = narrowest_bracket(result)
    worst = bracket.attained if bracket and obeys else result.worst.value
    return max(sign * end for end in ends) > max(sign * worst, sign * today.value)


def margins_pass_the_limit(result: Result) -> bool:
    """Tell whether refits move today's value further towards harm than any dependence can."""
    ends = _todays_refit_range(result)
    bracket, _ = narrowest_bracket(result)
    if not ends or not bracket or bracket.limit is None:
        return False
    sign = result.settings.sign
    return max(sign * end for end in ends) > sign * bracket.limit


def refit_sentence(result: Result) -> str:
    """Say whether the margins or the dependence matter more, or nothing if none was refitted."""
    ends = _todays_refit_range(result)
    if not ends:
        return ""
    write = notation(result)
    text = f"The records behind {listed(result.fitted)} leave today's value anywhere from "
    text += write.with_unit(write.span(*ends))
    worst_ends = result.refit_ranges.get("worst", ends)
    if worst_ends != ends:
        text += f", and the worst vine's from {write.with_unit(write.span(*worst_ends))}"
    if margins_pass_the_limit(result):
        return f"{text}. So the margins matter more than the dependence."
    if margins_matter_more(result):
        return f"{text}. That is more than any dependence found adds, but another may add more."
    return f"{text}. So the dependence matters more than the margins."


def _todays_refit_range(result: Result) -> tuple[float, float] | None:
    return result.refit_ranges.get("reference" if result.reference else "baseline")
