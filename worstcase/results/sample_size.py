"""How many rows an answer's `sample` may draw."""

from worstcase.core.errors import WorstCaseError, whole_number

MAX_SAMPLE_VALUES = 2**28


def check_sample_size(n: int, inputs: int) -> int:
    n = whole_number("n", n, 0)
    if n * inputs > MAX_SAMPLE_VALUES:
        raise WorstCaseError(
            f"{n:,} rows of {inputs} inputs are past the limit of {MAX_SAMPLE_VALUES:,} values. "
            "Draw several samples, with different seeds."
        )
    return n
