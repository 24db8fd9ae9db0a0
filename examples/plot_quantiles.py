"""
A prediction interval from quantile regression
==============================================

The delivery times here are generated. They grow with the distance, and so does their spread, and
long delays are commoner than early arrivals. An interval around a least-squares line cannot follow
that. Two quantile regressions can.
"""

# %%
import matplotlib.pyplot as plt
import numpy as np

from sagakit import SAGARegressor

rng = np.random.default_rng(0)
km = rng.uniform(1, 20, (20_000, 1))
minutes = 10 + km[:, 0] * (1 + rng.gamma(2, 0.6, len(km)))

low, median, high = (
    SAGARegressor(alpha=0, loss="quantile", quantile=level).fit(km, minutes)
    for level in (0.05, 0.5, 0.95)
)
mean = SAGARegressor(alpha=0).fit(km, minutes)
margin = 1.645 * np.std(minutes - mean.predict(km))

# %%
# Both intervals should hold 90 % of the deliveries, at any distance.
by_quantiles = (low.predict(km) <= minutes) & (minutes <= high.predict(km))
by_squares = np.abs(minutes - mean.predict(km)) <= margin
for name, rows in {"under 5 km": km[:, 0] < 5, "over 15 km": km[:, 0] > 15}.items():
    print(
        f"{name}: quantiles cover {by_quantiles[rows].mean():.0%}, "
        f"least squares {by_squares[rows].mean():.0%}"
    )

# %%
ends = np.array([[1.0], [20.0]])
_, ax = plt.subplots(layout="constrained")
ax.plot(km[:1500], minutes[:1500], ".", color="0.6", markersize=3)
ax.fill_between(ends[:, 0], low.predict(ends), high.predict(ends), alpha=0.25, label="5 % to 95 %")
ax.plot(ends, median.predict(ends), label="median")
ax.plot(ends, mean.predict(ends) + margin, "C1--", label="least squares, 90 % interval")
ax.plot(ends, mean.predict(ends) - margin, "C1--")
ax.set(xlabel="Distance (km)", ylabel="Delivery time (minutes)", ylim=(0, 120))
ax.legend()
plt.show()
