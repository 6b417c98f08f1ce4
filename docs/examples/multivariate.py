"""Redraw Figure 7 of Pewsey & Abe (2014), and fit the copula to Engel's household budgets."""

import matplotlib.pyplot as plt
import numpy as np
import statsmodels.api as sm

import logistic_family as lf
from logistic_family.multivariate import LogisticCopula

figure, grid = plt.subplots(2, 2, figsize=(7.5, 6), layout="constrained")
for row, theta in zip(grid, (1, 0.2), strict=True):
    for ax, epsilon in zip(row, (0, 1.5), strict=True):
        lf.plots.contour(LogisticCopula([0, epsilon], [0.5, np.sqrt(2)], theta), ax=ax)
        ax.set_title(rf"$\theta$ = {theta}, $\varepsilon_2$ = {epsilon}")
figure.savefig("copula_contours.png", dpi=90)

engel = sm.datasets.engel.load_pandas().data
fit = LogisticCopula.fit(engel)
print(fit, fit.independence_test(rng=0), sep="\n\n")
lf.plots.contour(fit, engel).figure.savefig("engel_copula.png", dpi=90)
