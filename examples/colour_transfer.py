"""Paints one generated landscape in the colours of another.

Run `python examples/colour_transfer.py [OUT.png]`. It needs matscale, NumPy and Matplotlib.
"""

import sys

import matplotlib.pyplot as plt
import matscale
import numpy as np
from numpy.typing import NDArray

HEIGHT, WIDTH = 90, 120


def landscape(palette: list[str], seed: int) -> NDArray[np.float64]:
    """A sky from the first colour to the second, a sun of the third, and a ridge of each other."""
    top, horizon, sun, *ridges = (
        np.array(list(bytes.fromhex(c))) / 255 for c in palette
    )
    rng = np.random.default_rng(seed)
    y, x = np.mgrid[0 : 1 : HEIGHT * 1j, 0 : 1.33 : WIDTH * 1j][..., None]
    image = top + (horizon - top) * np.minimum(1.6 * y, 1)
    glow = np.exp(-((np.hypot(x - rng.uniform(0.3, 1), y - 0.28) / 0.11) ** 4))
    image += (sun - image) * glow
    for place, colour in enumerate(ridges):
        waves = sum(np.sin(4 * k * x + rng.uniform(0, 7)) / k for k in (1, 2, 5))
        below = y - (0.52 + 0.15 * place + 0.04 * waves)
        image = np.where(below > 0, colour * (1 - below), image)
    return np.asarray(np.clip(image + rng.normal(0, 0.012, image.shape), 0, 1))


day = landscape(["3c78d8", "cfe6f7", "fffbe6", "8fb3a6", "5d9a4e", "2f6b2f"], seed=1)
dusk = landscape(["2b1b5a", "ff8c42", "ffd166", "a4476b", "5c2a56", "24143a"], seed=4)

# Each pixel is a point in colour space. The plan has 117 million entries, and is never stored.
plan = matscale.transport(
    source=day.reshape(-1, 3), target=dusk.reshape(-1, 3), reg=2e-4, tol=1e-3, norm="l1"
)
painted = plan.map().reshape(day.shape)

panels = {"Source": day, "Target": dusk, "Source in the target's colours": painted}
figure, axes = plt.subplots(1, 3, figsize=(7.5, 2.2), layout="constrained")
for panel, (title, image) in zip(axes, panels.items(), strict=True):
    panel.imshow(image.clip(0, 1))
    panel.set_title(title, fontsize=10)
    panel.set_axis_off()
path = sys.argv[1] if len(sys.argv) > 1 else "colour-transfer.png"
figure.savefig(path, dpi=80, metadata={"Software": None})
print(
    f"{plan.status} after {plan.passes} passes, with an l1 miss of {plan.error.l1:.1e}"
)
print(f"Wrote {path}")
