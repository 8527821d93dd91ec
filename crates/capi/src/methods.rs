//! The methods as handles, so that a static link takes only those that a program names.

use matscale::Real;
use matscale::embedded::{Anderson, Newton, Ras, Scaling0, Scaling1, Scaling2, Scaling3};

use crate::call::{Call, Outcome};
use crate::session::{self, Configure};
use crate::status::Refusal;

/// A method. The handles are static, and serve any thread.
pub struct matscale_method<T> {
    pub(crate) workspace_bytes: fn(usize, usize) -> usize,
    /// Its safety contract is that of [`session::solve`].
    pub(crate) solve: unsafe fn(&Call<'_, T>) -> Result<Outcome<T>, Refusal>,
}

fn handle<T: Real, M: Configure>() -> &'static matscale_method<T> {
    const {
        &matscale_method {
            workspace_bytes: session::workspace_bytes::<T, M>,
            solve: session::solve::<T, M>,
        }
    }
}

/// RAS, for float.
#[unsafe(no_mangle)]
pub extern "C" fn matscale_ras_f32() -> &'static matscale_method<f32> {
    handle::<_, Ras>()
}

/// RAS, for double.
#[unsafe(no_mangle)]
pub extern "C" fn matscale_ras_f64() -> &'static matscale_method<f64> {
    handle::<_, Ras>()
}

/// RAS with Anderson acceleration, for float.
#[unsafe(no_mangle)]
pub extern "C" fn matscale_anderson_f32() -> &'static matscale_method<f32> {
    handle::<_, Anderson>()
}

/// RAS with Anderson acceleration, for double.
#[unsafe(no_mangle)]
pub extern "C" fn matscale_anderson_f64() -> &'static matscale_method<f64> {
    handle::<_, Anderson>()
}

/// Damped Newton steps, for float.
#[unsafe(no_mangle)]
pub extern "C" fn matscale_newton_f32() -> &'static matscale_method<f32> {
    handle::<_, Newton>()
}

/// Damped Newton steps, for double.
#[unsafe(no_mangle)]
pub extern "C" fn matscale_newton_f64() -> &'static matscale_method<f64> {
    handle::<_, Newton>()
}

/// Scaling0, for float.
#[unsafe(no_mangle)]
pub extern "C" fn matscale_scaling0_f32() -> &'static matscale_method<f32> {
    handle::<_, Scaling0>()
}

/// Scaling0, for double.
#[unsafe(no_mangle)]
pub extern "C" fn matscale_scaling0_f64() -> &'static matscale_method<f64> {
    handle::<_, Scaling0>()
}

/// Scaling1, for float.
#[unsafe(no_mangle)]
pub extern "C" fn matscale_scaling1_f32() -> &'static matscale_method<f32> {
    handle::<_, Scaling1>()
}

/// Scaling1, for double.
#[unsafe(no_mangle)]
pub extern "C" fn matscale_scaling1_f64() -> &'static matscale_method<f64> {
    handle::<_, Scaling1>()
}

/// Scaling2, for float.
#[unsafe(no_mangle)]
pub extern "C" fn matscale_scaling2_f32() -> &'static matscale_method<f32> {
    handle::<_, Scaling2>()
}

/// Scaling2, for double.
#[unsafe(no_mangle)]
pub extern "C" fn matscale_scaling2_f64() -> &'static matscale_method<f64> {
    handle::<_, Scaling2>()
}

/// Scaling3, for float.
#[unsafe(no_mangle)]
pub extern "C" fn matscale_scaling3_f32() -> &'static matscale_method<f32> {
    handle::<_, Scaling3>()
}

/// Scaling3, for double.
#[unsafe(no_mangle)]
pub extern "C" fn matscale_scaling3_f64() -> &'static matscale_method<f64> {
    handle::<_, Scaling3>()
}
