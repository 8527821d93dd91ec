//! Finding adapters, and choosing one.

use core::fmt::{self, Display};
use std::format;
use std::string::{String, ToString};
use std::vec::Vec;

use super::Error;

/// Names the adapter when the options do not.
pub(super) const ADAPTER_VARIABLE: &str = "MATSCALE_GPU_ADAPTER";

/// Allocations fail past this percentage of the memory that the system grants. Higher risks
/// paging, or the loss of the device.
const MEMORY_BUDGET: u8 = 95;

/// The kinds of adapter, best first.
const KINDS: [(wgpu::DeviceType, &str); 5] = [
    (wgpu::DeviceType::DiscreteGpu, "discrete"),
    (wgpu::DeviceType::IntegratedGpu, "integrated"),
    (wgpu::DeviceType::VirtualGpu, "virtual"),
    (wgpu::DeviceType::Other, "other"),
    (wgpu::DeviceType::Cpu, "software"),
];

/// A GPU, or a driver that imitates one.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Adapter {
    /// The name that the driver gives.
    pub name: String,
    /// `vulkan`, `metal`, `dx12` or `webgpu`.
    pub backend: String,
    /// `discrete`, `integrated`, `virtual`, `software` or `other`.
    pub kind: String,
    /// The driver's name and version.
    pub driver: String,
    /// Whether shaders can compute in `f64`.
    pub f64: bool,
    /// Whether reductions can use subgroups.
    pub subgroups: bool,
}

impl Adapter {
    /// Whether the CPU does the work. Such an adapter proves results, and says nothing of speed.
    pub fn is_software(&self) -> bool {
        self.kind == "software"
    }

    /// The terms of sums in one submission: a small share of a second, on a weak adapter of its kind.
    /// Windows resets a device that is busy for two.
    pub(super) fn submission_work(&self) -> u32 {
        match self.kind.as_str() {
            "discrete" => 1 << 29,
            "software" => 1 << 23,
            _ => 1 << 27,
        }
    }

    pub(super) fn new(info: &wgpu::AdapterInfo, features: wgpu::Features) -> Self {
        Self {
            name: info.name.clone(),
            backend: info.backend.to_string(),
            kind: KINDS[rank(info)].1.into(),
            driver: format!("{} {}", info.driver, info.driver_info)
                .trim()
                .into(),
            f64: features.contains(wgpu::Features::SHADER_F64),
            // Browsers want a directive for subgroups that naga refuses.
            subgroups: features.contains(wgpu::Features::SUBGROUP)
                && info.backend != wgpu::Backend::BrowserWebGpu,
        }
    }
}

impl Display for Adapter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let precision = if self.f64 { "f64" } else { "f32 only" };
        let subgroups = if self.subgroups { ", subgroups" } else { "" };
        let Self {
            name,
            kind,
            backend,
            ..
        } = self;
        write!(f, "{name} ({kind}, {backend}, {precision}{subgroups})")
    }
}

fn rank(info: &wgpu::AdapterInfo) -> usize {
    let found = KINDS.iter().position(|kind| kind.0 == info.device_type);
    found.unwrap_or_default()
}

/// The adapters of this machine, best first. Software adapters come last.
pub async fn adapters_async() -> Vec<Adapter> {
    find().await.1
}

async fn find() -> (Vec<wgpu::Adapter>, Vec<Adapter>) {
    if wgpu::Instance::enabled_backend_features().is_empty() {
        return Default::default();
    }
    let mut found = {
        let mut descriptor = wgpu::InstanceDescriptor::new_without_display_handle();
        descriptor.flags = wgpu::InstanceFlags::empty();
        // Reading the environment resets the budget, so that is set last.
        descriptor = descriptor.with_env();
        descriptor.memory_budget_thresholds.for_resource_creation = Some(MEMORY_BUDGET);
        wgpu::Instance::new(descriptor)
    }
    .enumerate_adapters(wgpu::Backends::all())
    .await;
    found.sort_by_key(|adapter| rank(&adapter.get_info()));
    let describe = |adapter: &wgpu::Adapter| Adapter::new(&adapter.get_info(), adapter.features());
    let described = found.iter().map(describe).collect();
    (found, described)
}

/// The adapter that `requested` or else the environment names, or else the best in hardware.
pub(super) async fn choose(requested: Option<&str>) -> Result<wgpu::Adapter, Error> {
    let requested = (requested.map(String::from))
        .or_else(|| std::env::var(ADAPTER_VARIABLE).ok())
        .filter(|name| !name.is_empty());
    let (mut found, available) = find().await;
    match position(&available, requested.as_deref()) {
        Some(number) => Ok(found.swap_remove(number)),
        None => Err(Error::NoAdapter {
            requested,
            available,
        }),
    }
}

fn position(available: &[Adapter], requested: Option<&str>) -> Option<usize> {
    let Some(requested) = requested.map(str::to_lowercase) else {
        return available.iter().position(|adapter| !adapter.is_software());
    };
    // A model number such as 4090 is a part of a name.
    match requested.parse::<u8>() {
        Ok(number) if number < 16 => Some(number.into()).filter(|&n| n < available.len()),
        _ => available.iter().position(|adapter| {
            adapter.kind == requested || adapter.name.to_lowercase().contains(&requested)
        }),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn software_is_chosen_only_on_request() {
        let adapter = |name: &str, kind: &str| Adapter {
            name: name.into(),
            backend: "vulkan".into(),
            kind: kind.into(),
            driver: String::new(),
            f64: true,
            subgroups: true,
        };
        let both = [
            adapter("Card 4090", "discrete"),
            adapter("pipe", "software"),
        ];
        assert_eq!(position(&both, None), Some(0));
        assert_eq!(position(&both[1..], None), None);
        for (requested, expected) in [
            ("software", Some(1)),
            ("1", Some(1)),
            ("2", None),
            ("4090", Some(0)),
            ("CARD", Some(0)),
            ("none such", None),
        ] {
            assert_eq!(position(&both, Some(requested)), expected, "{requested}");
        }
    }
}
