"""
From a raw frame to a table of relativities
===========================================

A *relativity* says how many times as many claims a policy has as one at the reference level, with
all else equal. The policies here are generated, so the true relativities are known. The frame has
text, gaps, an exposure, and 3,000 towns that matter but are not of interest.
"""

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from sagakit import SAGARegressorCV
from sagakit.inference import summary
from sagakit.plot import CoefficientDisplay

rng, n = np.random.default_rng(0), 60_000
town, risk_of_town = rng.integers(3000, size=n), rng.normal(0, 0.4, 3000)
policies = pd.DataFrame(
    {
        "cover": pd.Categorical.from_codes(rng.integers(3, size=n), ["basic", "extended", "full"]),
        # Cars are parked in the street more often where the risk is high anyway.
        "parking": np.where(rng.logistic(size=n) < 2 * risk_of_town[town], "street", "garage"),
        "colour": rng.choice(["black", "red", "white"], n),
        "decades_licensed": rng.uniform(0, 5, n),
        "town": [f"T{number:04}" for number in town],
        "log_years": np.log(rng.uniform(0.1, 1, n)),
    }
)
truth = {"cover[extended]": 1.2, "cover[full]": 1.5, "parking[street]": 1.3}
rate = 0.3 * np.exp(risk_of_town[town]) * 0.85**policies.decades_licensed
rate *= np.array([1, 1.2, 1.5])[policies.cover.cat.codes]
rate *= np.where(policies.parking == "street", 1.3, 1)
claims = rng.poisson(rate * np.exp(policies.log_years))
policies.loc[rng.random(n) < 0.05, "colour"] = None
print(policies.head())

# %%
# Most towns have only a few claims, so they need a ridge penalty. Cross-validation chooses it.
model = SAGARegressorCV(
    loss="poisson",
    l1_ratio=0,
    alphas=np.geomspace(1e-5, 1e-3, 5),
    missing="indicator",
    offset_column="log_years",
    random_state=0,
).fit(policies, claims)

# %%
# ``terms`` leaves the towns out of the table, but not out of the model. The estimates are debiased,
# so the penalty does not pull them away from the truth.
table = summary(model, policies, claims, terms=["cover", "parking", "colour", "decades_licensed"])
print(table.to_frame(exponentiate=True).round(3))
for factor in ("cover", "colour"):
    print(f"Does {factor} matter? p = {table.wald_test(factor).p_value:.2g}")

# %%
display = CoefficientDisplay.from_summary(table, exponentiate=True)
true_values = [(truth | {"decades_licensed": 0.85}).get(name, 1) for name in table.names]
display.ax_.plot(true_values, np.arange(len(true_values)), "kx", label="truth")
display.ax_.set_xlabel("Relativity, with its 95 % interval")
display.ax_.legend()
plt.show()
