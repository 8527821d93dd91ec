"""Usage: outliers.py [PICTURE]

Draws the balanced, unbalanced and partial plans between two clouds that have outliers, and a
barycentre of two shapes, plain and debiased. Needs Matplotlib.
"""

import sys
import warnings

import matplotlib.pyplot as plt
import matscale
import numpy as np
from matplotlib.collections import LineCollection

rng = np.random.default_rng(0)
source, target = rng.normal(0, 0.1, (2, 40, 2)) + np.array([[[0, 0]], [[0.5, 0]]])
source[:5] += (0.1, 0.9)
target[:5] += (0.1, -0.9)
soft = matscale.Soft(1 / 40, 0.1)
plans = {
    "Balanced": matscale.transport(source=source, target=target, reg=1e-3),
    "Unbalanced": matscale.transport(
        None, soft, soft, source=source, target=target, reg=1e-3
    ),
    "Partial": matscale.transport(source=source, target=target, reg=1e-3, mass=0.8),
}

figure, panels = plt.subplots(1, 5, figsize=(10, 2.8), layout="constrained")
for panel, (name, plan) in zip(panels, plans.items(), strict=False):
    pairs = np.argwhere(plan.matrix() > 5e-4)
    lines = np.stack([source[pairs[:, 0]], target[pairs[:, 1]]], 1)
    widths = 60 * plan.matrix()[tuple(pairs.T)]
    panel.add_collection(LineCollection(list(lines), linewidths=widths, color="0.5"))
    panel.scatter(*source.T, s=10, zorder=2)
    panel.scatter(*target.T, s=10, zorder=2)
    panel.set_title(f"{name}: mass {plan.mass:.2f}", fontsize=10)

y, x = np.mgrid[-1:1:64j, -1:1:64j]
shapes = np.array(
    [abs(np.hypot(x, y) - 0.7) < 0.1, abs(np.maximum(abs(x), abs(y)) - 0.4) < 0.1]
)
shapes = shapes / shapes.sum((1, 2), keepdims=True)
# Debiased, sharp edges settle too slowly for the tolerance, but fast enough for a picture.
warnings.simplefilter("ignore", matscale.ConvergenceWarning)
for panel, debiased in zip(panels[3:], (False, True), strict=True):
    middle = matscale.barycenter(
        shapes, grid=(64, 64), reg=16, debiased=debiased, tol=1e-4
    )
    panel.imshow(middle, cmap="Greys")
    panel.set_title(
        "Debiased" if debiased else "Between a ring and a square", fontsize=10
    )
for panel in panels:
    panel.set_axis_off()

picture = sys.argv[1] if len(sys.argv) > 1 else "outliers.png"
figure.savefig(picture, dpi=80)
print(f"Wrote {picture}")
