//! Scales a matrix on the GPU, blocking and async, and then a batch that never leaves the device.
//!
//! ```text
//! cargo run --example gpu --features gpu
//! ```

use std::error::Error;

use matscale::gpu::wgpu::util::{BufferInitDescriptor, DeviceExt, DownloadBuffer};
use matscale::gpu::{self, BufferBatch, Context, DenseBuffer, Output, wgpu};
use matscale::{Matrix, Options, Problem, Solver};

fn solve(context: &Context) -> matscale::Result<()> {
    let problem = Problem::new(Matrix::dense(2, 2, &[1.0, 2.0, 3.0, 4.0])?);
    let mut solver = Solver::default();
    solver.use_gpu(context);
    let blocking = solver.solve(&problem)?;
    let awaited = pollster::block_on(context.solve_async(&problem, &Options::default()))?;
    for report in [blocking.report(), awaited.report()] {
        let (status, passes, on_device) = (report.status, report.passes, report.device_passes);
        println!("{status} in {passes} passes, {on_device} of them on the GPU");
    }
    Ok(())
}

/// Twenty rounds on two 2×2 matrices of logits, as one step in a program's own commands.
fn normalise_in_place(context: &Context) -> Result<(), Box<dyn Error>> {
    let (device, queue) = (context.device(), context.queue());
    let [logits, scaled] =
        [[0.0_f32, 1.0, 2.0, 0.0, 5.0, 5.0, -1.0, -1.0], [0.0; 8]].map(|values| {
            device.create_buffer_init(&BufferInitDescriptor {
                label: None,
                contents: bytemuck::cast_slice(&values),
                usage: wgpu::BufferUsages::STORAGE | wgpu::BufferUsages::COPY_SRC,
            })
        });
    let batch = BufferBatch::new(DenseBuffer::new(&logits, 2, 2).log_valued(), 2)
        .rounds(20)
        .output(Output::Scaled, &scaled);
    let mut encoder = device.create_command_encoder(&Default::default());
    context.encode_batch(&mut encoder, &batch)?;
    queue.submit([encoder.finish()]);

    DownloadBuffer::read_buffer(device, queue, &scaled.slice(..), |bytes| match bytes {
        Ok(bytes) => println!("{:?}", bytemuck::cast_slice::<u8, f32>(&bytes)),
        Err(error) => eprintln!("{error}"),
    });
    device.poll(wgpu::PollType::wait_indefinitely())?;
    Ok(())
}

fn run() -> Result<(), Box<dyn Error>> {
    // A program that has a device of its own calls `Context::from_device`.
    let context = Context::new(&gpu::Options::default())?;
    println!("{}", context.adapter());
    solve(&context)?;
    normalise_in_place(&context)
}

fn main() {
    if let Err(error) = run() {
        eprintln!("error: {error}");
        std::process::exit(2);
    }
}
