"""The concentration that harms 5% of species (HC5), from toxicity tests on twelve of them.

The results are invented. Two tests did not reach the EC50 at their highest concentration.
"""

import pandas as pd

import logistic_family as lf

ec50 = pd.Series(
    {
        "mayfly": "2.1",
        "amphipod": "3.8",
        "water flea": "6.5",
        "midge": "9.4",
        "trout": "14",
        "tadpole": "17",
        "minnow": "26",
        "snail": "41",
        "carp": "58",
        "worm": "97",
        "green alga": ">120",
        "duckweed": ">120",
    },
    name="EC50 (µg/L)",
)

result = lf.average(lf.Observations.parse(ec50))
print(result.summary(q=[0.05, 0.1, 0.5]))

hc5 = result.quantile(0.05, alternative="greater")
affected = result.survival(5)
print(f"\nHC5 {hc5.estimate:.1f} µg/L, and at least {hc5.low:.1g} with 95% confidence")
print(f"At 5 µg/L, {1 - affected.high:.0%} to {1 - affected.low:.0%} of species are affected")

result.plot(q=0.05).figure.savefig("hazard_concentration.png", dpi=80)
