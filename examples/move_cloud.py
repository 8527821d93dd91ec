"""Usage: move_cloud.py [PICTURE [POINTS]]

Moves a blob of points onto a spiral, down the gradient of their Sinkhorn divergence, and draws it.
Needs PyTorch and Matplotlib.
"""

import sys

import matplotlib.pyplot as plt
import torch
from matscale.torch import divergence

POINTS = int(sys.argv[2]) if len(sys.argv) > 2 else 500
SHOWN = (0, 1, 3, 20)

torch.manual_seed(0)
turns = 3 * torch.pi * torch.rand(POINTS).sqrt()
spiral = torch.stack([turns.cos(), turns.sin()], 1) * turns[:, None] / 10
cloud = torch.randn(POINTS, 2) * 0.12 + torch.tensor([-0.7, 0.7])
colours, losses = torch.atan2(*(cloud - cloud.mean(0)).T), []

figure, panels = plt.subplots(1, len(SHOWN), figsize=(10, 2.8), layout="constrained")
for step in range(SHOWN[-1] + 1):
    loss = divergence(cloud.requires_grad_(), spiral, reg=1e-3)
    (slope,) = torch.autograd.grad(loss, cloud)
    losses.append(loss.item())
    if step in SHOWN:
        panel = panels[SHOWN.index(step)]
        panel.scatter(*spiral.T, s=14, color="0.8")
        panel.scatter(*cloud.detach().T, s=5, c=colours, cmap="twilight")
        panel.set(
            title=f"Step {step}: {losses[-1]:.1e}",
            xlim=(-1.2, 1),
            ylim=(-1, 1.2),
            aspect=1,
        )
        panel.set_axis_off()
    # A point weighs 1 / POINTS, so this takes it half of the way to where the plan sends it.
    cloud = cloud.detach() - POINTS / 4 * slope

picture = sys.argv[1] if len(sys.argv) > 1 else "move-cloud.png"
figure.savefig(picture, dpi=80)
print(f"The divergence fell from {losses[0]:.2f} to {losses[-1]:.1e}; wrote {picture}")
if not losses[-1] < 1e-3 * losses[0]:
    raise SystemExit("the cloud has not arrived")
