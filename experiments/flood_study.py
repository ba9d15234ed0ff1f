"""The flood study from Python: the summary, and every figure of a result."""

from common import Q99, flood_problem, save

import worstcase as wc

result = wc.search(flood_problem(), Q99, bounds=True, seed=0)
print(result, end="\n\n")
for name in wc.plots.__all__:
    save(getattr(wc.plots, name)(result).figure, f"flood_{name}")
