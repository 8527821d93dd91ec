"""Run the example page by WebGPU and on the CPU, and check the sums that it has recomputed."""

from pathlib import Path

from browser import result_of

PAGE = Path(__file__).parents[1] / "crates/browser/page/index.html"

for webgpu in (True, False):
    result = result_of(PAGE, webgpu, PAGE.parents[1] / f"target/webgpu-{webgpu}.png")
    print(result)
    assert result["gpu"] == webgpu
    for job in (result["batch"], result["transport"]):
        assert job["converged"]
        assert job["miss"] < 1.02e-5
        assert (job["passes"] > 0) == webgpu
