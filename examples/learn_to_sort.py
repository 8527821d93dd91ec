"""Learns to sort six numbers through a Sinkhorn layer. Needs PyTorch.

A small network scores each number for each place, and the layer turns the scores into a soft
permutation. The loss only sees the permuted numbers.
"""

import torch
from matscale.torch import sinkhorn

LENGTH = 6

torch.manual_seed(0)
scores = torch.nn.Sequential(
    torch.nn.Linear(1, 32), torch.nn.ReLU(), torch.nn.Linear(32, LENGTH)
)
optimiser = torch.optim.Adam(scores.parameters(), lr=0.05)

for step in range(301):
    numbers = torch.rand(64, LENGTH, 1)
    places = sinkhorn(scores(numbers), rounds=20)
    loss = (places.mT @ numbers - numbers.sort(1).values).square().mean()
    optimiser.zero_grad()
    loss.backward()
    optimiser.step()
    if step % 100 == 0:
        print(f"step {step:3}: loss {loss.item():.5f}")

# Sharper scores, scaled until they converge, are all but a permutation.
numbers = torch.rand(1000, LENGTH, 1)
with torch.no_grad():
    ranks = sinkhorn(100 * scores(numbers).double(), tol=1e-3).argmax(-1)
right = (ranks == numbers[..., 0].argsort(1).argsort(1)).all(1).double().mean().item()
print(f"{right:.1%} of new lists are sorted right")
if right < 0.9:
    raise SystemExit("the network has not learnt to sort")
