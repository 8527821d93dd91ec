//! The GPU.

use matscale::Solver;
use matscale::gpu::{Context, Options, Scalar, adapters};
use serde_json::{Value, json};

use crate::args::Precision;
use crate::failure::Result;
use crate::input::set;
use crate::summary::Summary;

pub struct Gpu(Context);

impl Gpu {
    /// Opens the GPU, whose counts `summary` will show.
    pub fn open(
        adapter: Option<&str>,
        precision: Option<Precision>,
        summary: &mut Summary,
    ) -> Result<Self> {
        let mut context = Context::new(&set(Options::default(), adapter, Options::adapter))?;
        if let Some(precision) = precision {
            context = context.with_f64(precision == Precision::F64)?;
        }
        let counted = context.clone();
        summary.late_field("device_counters", move || {
            Value::from_iter(counted.counters().named())
        });
        Ok(Self(context))
    }

    /// Moves `solver` to this GPU, and gives the adapter's name.
    pub fn serve<T: Scalar>(&self, solver: &mut Solver<T>) -> &str {
        solver.use_gpu(&self.0);
        &self.0.adapter().name
    }
}

/// `matscale devices`
pub fn list(summary: &mut Summary) -> Result<()> {
    let (mut text, mut fields) = (String::new(), Vec::<Value>::new());
    let adapters = adapters();
    for (number, adapter) in adapters.iter().enumerate() {
        text += &format!("{number}: {adapter}\n");
        fields.push(json!({
            "number": number,
            "name": adapter.name,
            "backend": adapter.backend,
            "kind": adapter.kind,
            "driver": adapter.driver,
            "f64": adapter.f64,
            "subgroups": adapter.subgroups,
        }));
    }
    if adapters.is_empty() {
        text += "No GPU adapter was found; install a Vulkan, Metal or DirectX 12 driver\n";
    } else if adapters.iter().all(|adapter| adapter.is_software()) {
        summary.note("a software adapter is used only when --adapter names it");
    }
    summary.body = Some(text);
    summary.field("adapters", fields);
    Ok(())
}
