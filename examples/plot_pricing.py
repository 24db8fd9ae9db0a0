"""
Pricing insurance policies
==========================

From a data frame of policies to a cross-validated Tweedie model of the pure premium: the expected
cost of a year's cover. The policies are generated, so the true premiums are known. Most have no
claim, and they were in force for different shares of a year: their *exposure*.
"""

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from sagakit import SAGARegressor, SAGARegressorCV
from sagakit.plot import ValidationDisplay

rng, n = np.random.default_rng(0), 60_000
policies = pd.DataFrame(
    {
        "region": rng.choice(["city", "town", "country"], n),
        "colour": rng.choice(["black", "blue", "grey", "red", "white"], n),
        "driver_age": rng.uniform(18, 85, n),
        "car_value": rng.lognormal(9.7, 0.5, n),
    }
)
exposure = rng.uniform(0.1, 1, n)
frequency = np.exp(-1.2 + 0.5 * (policies.region == "city") - 0.02 * policies.driver_age)
severity = 1500 * np.exp(policies.car_value / 60_000)
n_claims = rng.poisson(exposure * frequency)
cost = rng.gamma(2 * n_claims, severity / 2)
train, test = slice(45_000), slice(45_000, None)
print(f"{np.mean(cost == 0):.0%} of the policies have no claim")

# %%
# The target is the cost for each year of exposure, and the exposure is its weight. With
# ``standardize=True`` the penalty treats years and money alike, and the coefficients keep their
# units. The text columns are factors.
pricing = SAGARegressorCV(loss="tweedie", power=1.5, l1_ratio=1, alphas=30, standardize=True)
pricing.fit(policies[train], (cost / exposure)[train], sample_weight=exposure[train])
effects = pd.Series(pricing.coef_, pricing.coef_names_)
print(effects[effects != 0].to_string(float_format="{:.2g}".format))

# %%
# On the right, the held-out policies are in ten bands of their price.
figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
ValidationDisplay.from_estimator(pricing, ax=left)
prices = pricing.predict(policies[test])
amounts = pd.DataFrame(
    {
        "price": prices * exposure[test],
        "true premium": (frequency * severity * exposure)[test],
        "claims paid": cost[test],
        "years": exposure[test],
    }
)
bands = amounts.groupby(pd.qcut(prices, 10, labels=False) + 1).sum()
bands.div(bands.pop("years"), axis=0).plot(ax=right, style=["-", "--", "o"])
right.set(xlabel="Band", ylabel="For a year of cover")
plt.show()

# %%
# For the *number* of claims, the exposure is an offset: a known term of the linear predictor.
# As a column of the frame, it goes wherever the rows go.
X = policies.assign(log_years=np.log(exposure))
counts = SAGARegressor(loss="poisson", standardize=True, offset_column="log_years")
expected = counts.fit(X[train], n_claims[train]).predict(X[test]).sum()
print(f"Held-out claims: {expected:.0f} expected, {n_claims[test].sum()} made")
