"""The price of correlation: a dyke's height, chosen under independence and under the worst law."""

import matplotlib.pyplot as plt
from common import save

import worstcase as wc
from models import flood


def yearly_cost(**inputs):
    """Building costs 1 a year for each metre, and a flood 500 for each metre over the top."""
    return inputs["Hd"] + 500 * flood.overflow(**inputs).clip(min=0)


heights = [0.5 * k for k in range(8)]
designs = {height: wc.Problem(yearly_cost, flood.inputs | {"Hd": height}) for height in heights}
price = wc.price_of_correlation(designs, n=2**18, seed=0)
print(price)

figure, ax = plt.subplots(figsize=(6.5, 4), layout="constrained")
for law, chosen, colour in (
    ("independent", price.naive, "grey"),
    ("worst", price.robust, "firebrick"),
):
    costs = {height: getattr(result, law).value for height, result in price.results.items()}
    ax.plot(heights, costs.values(), "o-", color=colour, ms=4, label=f"{law} law")
    ax.plot(chosen, costs[chosen], "*", color=colour, ms=16)
ax.set(xlabel="Height of the dyke (m)", ylabel="Expected yearly cost")
ax.legend(title=f"Price of correlation: {price.ratio:.2f}")
save(figure, "dyke_height")
