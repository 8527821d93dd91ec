//! The two calls of the example page. JavaScript awaits each.

use matscale::batch::Batch;
use matscale::gpu::{self, Context};
use matscale::transport::{Cost, Metric, Transport};
use matscale::{Options, Solver};
use wasm_bindgen::prelude::*;

/// WebGPU, or else the CPU.
#[wasm_bindgen]
pub struct Device(Option<Context>);

/// Scaled matrices or a plan, row after row.
#[wasm_bindgen(getter_with_clone)]
pub struct Answer {
    pub entries: Vec<f32>,
    pub converged: bool,
    pub device_passes: usize,
}

#[wasm_bindgen]
impl Device {
    /// Opens the browser's GPU, if it offers one. One in software must be named.
    pub async fn open(adapter: Option<String>) -> Self {
        let options = (adapter.iter()).fold(gpu::Options::default(), gpu::Options::adapter);
        Self(Context::new_async(&options).await.ok())
    }

    #[wasm_bindgen(getter)]
    pub fn has_gpu(&self) -> bool {
        self.0.is_some()
    }

    /// Scales square matrices of logarithms to sums of 1.
    pub async fn scale_batch(
        &self,
        logs: Vec<f32>,
        count: usize,
        side: usize,
    ) -> Result<Answer, JsError> {
        let batch = Batch::dense(count, side, side, &logs)?.log_valued();
        let solution = match &self.0 {
            Some(gpu) => gpu.solve_batch_async(&batch, &Options::default()).await?,
            None => batch.solve(&mut Solver::default())?,
        };
        Ok(Answer {
            entries: solution.scaled(&batch)?,
            converged: solution.converged(),
            device_passes: solution.device_passes(),
        })
    }

    /// The plan between two clouds in the plane, whose points weigh the same.
    pub async fn transport(
        &self,
        source: Vec<f32>,
        target: Vec<f32>,
        reg: f64,
    ) -> Result<Answer, JsError> {
        let cost = Cost::points(&source, &target, 2, Metric::SquaredEuclidean)?;
        let problem = Transport::new(cost, reg);
        let plan = match &self.0 {
            Some(gpu) => {
                gpu.solve_transport_async(&problem, &Options::default())
                    .await?
            }
            None => problem.solve(&mut Solver::default())?,
        };
        Ok(Answer {
            entries: plan.to_dense(),
            converged: plan.converged(),
            device_passes: plan.report().device_passes,
        })
    }
}
