//! A solver that lives in the caller's workspace from call to call.
//!
//! The workspace holds, from its first aligned byte, a [`Session`] and then the solver's vectors.
//! The session begins with a seal that names its type and its place, so that one of another method,
//! or one that was moved, is never read.

use core::ptr::{NonNull, slice_from_raw_parts_mut};

use matscale::embedded::{
    Algorithm, Anderson, Newton, Problem, Ras, Scaling0, Scaling1, Scaling2, Scaling3, Solver,
    workspace_len,
};
use matscale::{Real, Schedule};

use crate::call::{Call, Outcome, Start};
use crate::status::{MATSCALE_BAD_OPTION, MATSCALE_SHORT_WORKSPACE, Refusal};
use crate::types::*;

/// Tells a seal from whatever else the memory held.
const MAGIC: usize = 0x6d73_6331;

/// A method that a call's options can set up.
pub(crate) trait Configure: Algorithm + PartialEq {
    /// What the header promises of the method's workspace.
    const VECTORS: usize;

    fn configure(schedule: Schedule, diameter: Option<f32>) -> Self;
}

macro_rules! configure {
    ($($name:ident $vectors:ident),*; $($scheduled:ident $scheduled_vectors:ident),*) => {
        $(impl Configure for $name {
            const VECTORS: usize = $vectors;

            fn configure(_: Schedule, _: Option<f32>) -> Self {
                Self
            }
        })*
        $(impl Configure for $scheduled {
            const VECTORS: usize = $scheduled_vectors;

            fn configure(schedule: Schedule, diameter: Option<f32>) -> Self {
                let method = Self::new(schedule);
                diameter.map_or(method, |diameter| method.diameter(diameter))
            }
        })*
    };
}

configure! {
    Ras MATSCALE_RAS_VECTORS, Anderson MATSCALE_ANDERSON_VECTORS, Newton MATSCALE_NEWTON_VECTORS;
    Scaling0 MATSCALE_SCALING0_VECTORS, Scaling1 MATSCALE_SCALING1_VECTORS,
    Scaling2 MATSCALE_SCALING2_VECTORS, Scaling3 MATSCALE_SCALING3_VECTORS
}

type Seal = [usize; 4];

#[repr(C)]
struct Session<T: Real, M: Algorithm> {
    seal: Seal,
    method: M,
    solver: Solver<T, M, Vectors<T>>,
}

/// The rest of the workspace. It is initialised, and lent to the solver for the length of a call.
struct Vectors<T>(NonNull<[T]>);

impl<T> AsRef<[T]> for Vectors<T> {
    fn as_ref(&self) -> &[T] {
        // SAFETY: a session is reached only during a call, whose workspace this is.
        unsafe { self.0.as_ref() }
    }
}

impl<T> AsMut<[T]> for Vectors<T> {
    fn as_mut(&mut self) -> &mut [T] {
        // SAFETY: as in `as_ref`, and nothing else in the call overlaps the workspace.
        unsafe { self.0.as_mut() }
    }
}

/// The bytes before the vectors, at the worst alignment.
const fn overhead<T: Real, M: Algorithm>() -> usize {
    size_of::<Session<T, M>>() + align_of::<Session<T, M>>() - 1
}

pub(crate) fn workspace_bytes<T: Real, M: Configure>(rows: usize, cols: usize) -> usize {
    const {
        let state = MATSCALE_STATE_BYTES + MATSCALE_STATE_NUMBERS * size_of::<T>();
        assert!(
            overhead::<T, M>() <= state,
            "the header's macro falls short"
        );
        assert!(
            workspace_len::<M>(1, 0) <= MATSCALE_ROW_VECTORS,
            "the header's macro falls short"
        );
        assert!(
            workspace_len::<M>(0, 1) <= M::VECTORS,
            "the header's macro falls short"
        );
    }
    let vectors = workspace_len::<M>(rows, cols).saturating_mul(size_of::<T>());
    vectors.saturating_add(overhead::<T, M>())
}

/// Runs `M` in the call's workspace.
///
/// # Safety
///
/// For a warm or resumed start the workspace is zeroed, or as an earlier call left it.
pub(crate) unsafe fn solve<T: Real, M: Configure>(
    call: &Call<'_, T>,
) -> Result<Outcome<T>, Refusal> {
    if call.margins.iter().any(|side| !side.is_empty()) {
        return Err(Refusal::Argument(
            MATSCALE_BAD_OPTION,
            "method, for margins",
        ));
    }
    let mut problem =
        Problem::new(call.matrix, call.row_targets, call.col_targets)?.norm(call.norm);
    if let Some(tolerance) = call.tolerance {
        problem = problem.tolerance(tolerance);
    }
    // SAFETY: the contracts are the same.
    let solver = unsafe { &mut open::<T, M>(call)?.solver };
    let passes = call.max_passes;
    let solution = match call.start {
        Start::Cold => solver.solve(&problem, passes),
        Start::Warm => solver.solve_warm(&problem, passes),
        Start::Resume => solver.resume(&problem, passes),
        Start::Given => {
            call.with_given(|rows, cols| solver.solve_from(&problem, rows, cols, passes))
        }
    }?;
    Ok(call.conclude(&solution))
}

/// The session that the workspace holds if the call goes on from one, or else a new one.
///
/// # Safety
///
/// As for [`solve`], and `'s` ends with the call.
unsafe fn open<'s, T: Real, M: Configure>(
    call: &Call<'_, T>,
) -> Result<&'s mut Session<T, M>, Refusal> {
    let (workspace, matrix) = (call.workspace, &call.matrix);
    let needed = match call.by_columns {
        false => workspace_bytes::<T, M>(matrix.rows(), matrix.cols()),
        true => workspace_bytes::<T, M>(matrix.cols(), matrix.rows()),
    };
    if workspace.len < needed {
        let (code, name) = (MATSCALE_SHORT_WORKSPACE, workspace.name);
        return Err(Refusal::Length { code, name, needed });
    }
    let diameter = call
        .diameter
        .map(|bound| bound.to_f32().unwrap_or(f32::NAN));
    let method = M::configure(call.schedule, diameter);
    let address = workspace.start().addr();
    let seal = [
        MAGIC,
        address,
        workspace.len,
        (M::METHOD as usize) << 8 | size_of::<T>(),
    ];
    let padding = address.wrapping_neg() % align_of::<Session<T, M>>();
    let len = (workspace.len - overhead::<T, M>()) / size_of::<T>();
    // SAFETY: the workspace has room for the padding, a session and `len` numbers, which are
    // aligned since a session holds some. A matching seal was written here, with the rest of a
    // session of this type, by an earlier call. Zeros are valid numbers.
    unsafe {
        let session = workspace.start().add(padding).cast::<Session<T, M>>();
        let goes_on = matches!(call.start, Start::Warm | Start::Resume);
        if !(goes_on && session.cast::<Seal>().read() == seal && (*session).method == method) {
            let vectors = session.add(1).cast::<T>();
            vectors.write_bytes(0, len);
            let vectors = Vectors(NonNull::new_unchecked(slice_from_raw_parts_mut(
                vectors, len,
            )));
            let solver = Solver::new(method, vectors);
            session.write(Session {
                seal,
                method,
                solver,
            });
        }
        Ok(&mut *session)
    }
}
