//! Validates every variant of the shaders with naga, and translates it to SPIR-V, HLSL and Metal.
//!
//! This is a package of its own so that naga's back ends for other systems stay out of the
//! library's builds. It needs no GPU.

#[path = "../../../src/gpu/source.rs"]
mod source;

use std::collections::BTreeMap;
use std::error::Error;

use naga::back::{hlsl, msl, spv};
use naga::valid::{Capabilities, ValidationFlags, Validator};
use naga::{AddressSpace, Module, StorageAccess};
use source::{Access, Format, Kernel, Precision, Source};

type Result<V = ()> = std::result::Result<V, Box<dyn Error>>;

fn kernels() -> impl Iterator<Item = Kernel> {
    let by_format = Format::ALL.into_iter().flat_map(|(format, _)| {
        [
            Kernel::Sparse(format),
            Kernel::Dense(format),
            Kernel::CheckEntries(format),
            Kernel::QuoteEntry(format),
            Kernel::BatchByThread(format, 4, 4),
            Kernel::BatchByThread(format, 1, 36),
            Kernel::BatchByWorkgroup(format),
            Kernel::BatchOutput(format),
        ]
    });
    by_format.chain([
        Kernel::WeighRows,
        Kernel::Measure,
        Kernel::Judge,
        Kernel::Advance,
    ])
}

/// Checks the host's list of bindings against the shader's, and gives each a slot for Metal.
fn bind(module: &Module, source: &Source) -> Result<msl::EntryPointResources> {
    let mut resources = BTreeMap::new();
    for (_, variable) in module.global_variables.iter() {
        let Some(binding) = variable.binding else {
            continue;
        };
        let mutable = match (
            variable.space,
            source.bindings.get(binding.binding as usize),
        ) {
            (AddressSpace::Uniform, Some(Access::Uniform)) => false,
            (AddressSpace::Storage { access }, Some(Access::Read))
                if access == StorageAccess::LOAD =>
            {
                false
            }
            (AddressSpace::Storage { access }, Some(Access::Write))
                if access != StorageAccess::LOAD =>
            {
                true
            }
            _ => return Err(format!("binding {} differs from the host's", binding.binding).into()),
        };
        let target = msl::BindTarget {
            buffer: Some(binding.binding as u8),
            mutable,
            ..Default::default()
        };
        resources.insert(binding, target);
    }
    Ok(msl::EntryPointResources {
        sizes_buffer: Some(source.bindings.len() as u8),
        resources,
        ..Default::default()
    })
}

fn translate(source: &Source, precision: Precision, subgroups: bool) -> Result {
    let text = &source.text;
    let module = naga::front::wgsl::parse_str(text).map_err(|error| error.emit_to_string(text))?;
    // A variant may use only the capabilities that it was made for.
    let mut capabilities = Capabilities::empty();
    capabilities.set(Capabilities::FLOAT64, precision == Precision::Double);
    capabilities.set(Capabilities::SUBGROUP, subgroups);
    let info = Validator::new(ValidationFlags::all(), capabilities)
        .subgroup_stages(naga::valid::ShaderStages::COMPUTE)
        .subgroup_operations(naga::valid::SubgroupOperationSet::all())
        .validate(&module)
        .map_err(|error| error.emit_to_string(text))?;
    let resources = bind(&module, source)?;
    let entry_point = Some((naga::ShaderStage::Compute, source.entry_point.to_owned()));

    let pipeline = spv::PipelineOptions {
        shader_stage: naga::ShaderStage::Compute,
        entry_point: source.entry_point.into(),
    };
    let options = spv::Options {
        lang_version: (1, 3),
        ..Default::default()
    };
    spv::write_vec(&module, &info, &options, Some(&pipeline))?;

    let options = hlsl::Options {
        shader_model: if subgroups {
            hlsl::ShaderModel::V6_0
        } else {
            hlsl::ShaderModel::V5_1
        },
        ..Default::default()
    };
    let pipeline = hlsl::PipelineOptions {
        entry_point: entry_point.clone(),
        ..Default::default()
    };
    let written =
        hlsl::Writer::new(&mut String::new(), &options, &pipeline).write(&module, &info, None)?;
    written
        .entry_point_names
        .into_iter()
        .try_for_each(|name| name.map(drop))?;

    // Metal has no f64.
    if precision == Precision::Single {
        let options = msl::Options {
            lang_version: (2, 3),
            per_entry_point_map: [(source.entry_point.into(), resources)].into(),
            fake_missing_bindings: false,
            ..Default::default()
        };
        let pipeline = msl::PipelineOptions {
            entry_point,
            ..Default::default()
        };
        let (_, written) = msl::write_string(&module, &info, &options, &pipeline)?;
        written
            .entry_point_names
            .into_iter()
            .try_for_each(|name| name.map(drop))?;
    }
    Ok(())
}

fn main() {
    let mut count = 0;
    for kernel in kernels() {
        for precision in [Precision::Single, Precision::Double] {
            for subgroups in [false, true] {
                if let Err(error) =
                    translate(&kernel.source(precision, subgroups), precision, subgroups)
                {
                    eprintln!("{kernel:?}, {precision:?}, subgroups {subgroups}: {error}");
                    std::process::exit(1);
                }
                count += 1;
            }
        }
    }
    println!(
        "{count} variants validate and translate to SPIR-V and HLSL, and those in f32 to Metal"
    );
}
