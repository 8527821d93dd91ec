//! The backward step of a batch, and of one matrix as a batch of one.

use alloc::vec;
use alloc::vec::Vec;
use core::ops::ControlFlow;

use super::Batch;
use super::job::Job;
use super::task::Task;
use super::unroll;
use crate::apps::gradient::{Backward, Gradients, System, through_totals};
use crate::base::error::{Axis, Error, Result, check_length};
use crate::base::float::{Real, from_f64, to_f64};
use crate::base::memory::check_arrays;
use crate::base::vector::take;
use crate::control::{Control, Members, Options, Progress};
use crate::kernel::threads;
use crate::matrix::Matrix;
use crate::rules::margin::Margin;
use crate::rules::targets::winner;
use crate::solver::Problem;

/// Entries in a thread's task.
const TASK_ENTRIES: usize = 1 << 15;

impl<T: Real> Batch<'_, T> {
    /// The gradients of a loss, given its gradient `cotangent` for the `scaled` values that the
    /// solution wrote. [Fixed rounds](Batch::rounds) are differentiated as those rounds.
    ///
    /// The solve runs on the CPU in `f64`, to the tolerance and within the budgets of `options`:
    /// the passes are for each matrix, and the time for them all. A matrix without an answer has
    /// gradients of 0.
    pub fn backward(
        &self,
        scaled: &[T],
        cotangent: &[T],
        options: &Options,
    ) -> Result<Gradients<T>> {
        self.backward_observed(scaled, cotangent, options, |_| ControlFlow::Continue(()))
    }

    /// [`Batch::backward`], with an `observer` that is called during long work, and may cancel it.
    /// In place of passes it sees about how many matrices are done.
    pub fn backward_observed(
        &self,
        scaled: &[T],
        cotangent: &[T],
        options: &Options,
        mut observer: impl FnMut(&Progress<f64>) -> ControlFlow<()>,
    ) -> Result<Gradients<T>> {
        Control::run(options.clone(), &mut observer, |control| {
            self.differentiate(scaled, cotangent, control.members())
        })
    }

    fn differentiate(
        &self,
        scaled: &[T],
        cotangent: &[T],
        members: Members<'_>,
    ) -> Result<Gradients<T>> {
        let options = members.options;
        let (job, count, stored) = (Job::new(*self, options)?, self.count(), self.stored());
        check_length("the scaled values", count * stored, scaled.len())?;
        check_length("the cotangent", scaled.len(), cotangent.len())?;
        // Fixed rounds keep the factors of each, for a group of matrices on each thread.
        let kept = (self.rows() + self.cols()).saturating_mul(self.rounds.unwrap_or(0));
        let arrays = [
            (scaled.len(), size_of::<T>()),
            (stored, 2 * size_of::<f64>()),
            (kept, size_of::<f64>() * count.min(unroll::WIDTH)),
        ];
        check_arrays("the gradients of a batch of this size", &arrays)?;
        let mut gradients = Gradients {
            entries: vec![T::zero(); scaled.len()],
            rows: vec![T::zero(); count * self.rows()],
            cols: vec![T::zero(); count * self.cols()],
            outcomes: vec![Ok(Backward::EXACT); count],
        };
        let len = match TASK_ENTRIES / stored.max(1) {
            0..unroll::WIDTH => 1,
            len => len.next_multiple_of(unroll::WIDTH),
        };
        let Gradients {
            entries,
            rows,
            cols,
            outcomes,
        } = &mut gradients;
        let (mut entries, mut rows, mut cols) = (&mut entries[..], &mut rows[..], &mut cols[..]);
        let tasks = outcomes.chunks_mut(len).zip((0..).step_by(len));
        let tasks: Vec<_> = (tasks.map(|(outcomes, first)| {
            let own = first * stored..(first + outcomes.len()) * stored;
            Task {
                first,
                scaled: &scaled[own.clone()],
                cotangent: &cotangent[own.clone()],
                entries: take(&mut entries, own.len()),
                targets: [
                    take(&mut rows, len * self.rows()),
                    take(&mut cols, len * self.cols()),
                ],
                outcomes,
            }
        }))
        .collect();
        let threads = if tasks.len() > 1 { 1 } else { options.threads };
        threads::map_all(members.workers(), tasks, |mut task| {
            match (members.must_stop(), self.rounds) {
                (Some(_), _) => task
                    .outcomes
                    .fill(Backward::unanswered(members.control(1).interruption())),
                (None, Some(rounds)) => unroll::differentiate(&job, rounds, &mut task),
                (None, None) => job.differentiate(&mut task, &members.control(threads)),
            }
            let done = task.first + task.outcomes.len();
            job.reconcile(task);
            members.show_done(done);
        });
        Ok(gradients)
    }
}

impl<T: Real> Job<'_, T> {
    /// Whose total the other side's targets were brought to.
    pub(super) fn winner(&self) -> Axis {
        let given = [self.batch.row_targets, self.batch.col_targets].map(|side| side.is_some());
        winner(given, self.batch.fit_totals).unwrap_or(Axis::Rows)
    }

    fn reconcile(&self, task: Task<'_, T>) {
        let [mut rows, mut cols] = task.targets;
        let matrices = task.scaled.chunks(self.batch.stored().max(1));
        for (index, scaled) in (task.first..).zip(matrices) {
            let gradients = [
                take(&mut rows, self.batch.rows()),
                take(&mut cols, self.batch.cols()),
            ];
            if !self.batch.has_margins() && scaled.iter().any(|value| *value > T::zero()) {
                let given = [self.row_targets.of(index), self.col_targets.of(index)];
                through_totals(gradients, given, self.winner());
            }
        }
    }

    fn differentiate(&self, task: &mut Task<'_, T>, control: &Control<'_>) {
        let (batch, stored) = (&self.batch, self.batch.stored());
        for place in 0..task.outcomes.len() {
            let own = place * stored..(place + 1) * stored;
            let [rows, cols] = &mut task.targets;
            let targets = [
                &mut rows[place * batch.rows()..][..batch.rows()],
                &mut cols[place * batch.cols()..][..batch.cols()],
            ];
            let input = [&task.scaled[own.clone()], &task.cotangent[own.clone()]];
            let outputs = (&mut task.entries[own], targets);
            task.outcomes[place] = self
                .differentiate_one(task.first + place, input, outputs, control)
                .or_else(Backward::unanswered);
        }
    }

    fn differentiate_one(
        &self,
        index: usize,
        [scaled, cotangent]: [&[T]; 2],
        (entries, mut targets): (&mut [T], [&mut [T]; 2]),
        control: &Control<'_>,
    ) -> Result<Backward> {
        let matrix = self.batch.matrix(index);
        let values: Vec<f64> = scaled.iter().copied().map(to_f64).collect();
        let dense =
            || Matrix::dense_lines(matrix.lines(), matrix.width(), &values, (matrix.width(), 1));
        let lines = (matrix.with_values(&values).unwrap_or_else(dense)).lines_as_rows();
        lines.check_entries()?;
        let convert = |side: &[Margin<T>]| side.iter().map(|margin| margin.converted()).collect();
        let mut margins = self.batch.margins_of(index).map(|side| side.map(convert));
        if matrix.by_columns() {
            margins.reverse();
            targets.reverse();
        }
        let mut starts = vec![0];
        (0..lines.lines())
            .for_each(|line| starts.push(starts[line] + lines.line(line).size_hint().0));
        let write = |line: usize, out: &mut [f64]| {
            let given = out.iter_mut().zip(&cotangent[starts[line]..]);
            given.for_each(|(out, value)| *out = to_f64(*value));
        };
        let system = System {
            scaled: lines,
            margins,
            cotangent: &write,
            tolerance: to_f64(control.options().tolerance_for::<T>()),
        };
        let adjoint = system.solve(control)?;
        let [alpha, beta] = &adjoint.multipliers;
        let mut k = 0;
        for (line, alpha) in alpha.iter().enumerate() {
            for (place, stored) in matrix.line(line) {
                if values[k] > 0.0 {
                    let unit = if matrix.is_log_valued() {
                        1.0
                    } else {
                        to_f64(stored)
                    };
                    let excess = to_f64(cotangent[k]) - alpha - beta[place];
                    entries[k] = from_f64(values[k] / unit * excess);
                }
                k += 1;
            }
        }
        for (out, found) in targets.into_iter().zip(adjoint.of_targets()) {
            (out.iter_mut().zip(found)).for_each(|(out, found)| *out = from_f64(found));
        }
        Ok(adjoint.outcome)
    }
}

impl<T: Real> Problem<'_, T> {
    /// The gradients of a loss, given its gradient `cotangent` for the `scaled` values that
    /// [`Solution::write_scaled`](crate::Solution::write_scaled) wrote. See [`Batch::backward`].
    ///
    /// ```
    /// use matscale::{Matrix, Options, Problem, Solver};
    ///
    /// // The corner of this scaling is the logistic function of half of a₀₀ + a₁₁ − a₀₁ − a₁₀.
    /// let logits = Matrix::dense(2, 2, &[0.0_f64; 4])?.log_valued();
    /// let problem = Problem::new(logits);
    /// let scaled = Solver::default().solve(&problem)?.scaled_dense(&logits)?;
    /// let gradients = problem.backward(&scaled, &[1.0, 0.0, 0.0, 0.0], &Options::default())?;
    /// assert!(gradients.converged() && (gradients.entries[0] - 0.125).abs() < 1e-9);
    /// # Ok::<(), matscale::Error>(())
    /// ```
    pub fn backward(
        &self,
        scaled: &[T],
        cotangent: &[T],
        options: &Options,
    ) -> Result<Gradients<T>> {
        let wanted = &self.wanted;
        wanted.check()?;
        if wanted.symmetric || self.drop_empty {
            return Err(Error::BadOption {
                name: "a problem that is differentiated",
                requirement: "without symmetric and drop_empty; give its targets in full",
            });
        }
        let free = vec![
            Margin::free();
            wanted.free.map_or(0, |side| match side {
                Axis::Rows => self.matrix.rows(),
                Axis::Cols => self.matrix.cols(),
            })
        ];
        let mut batch = Batch::repeated(self.matrix, 1);
        (batch.row_targets, batch.col_targets) = (wanted.rows, wanted.cols);
        (batch.fit_totals, batch.rounding) = (wanted.fit_totals, wanted.rounding);
        (batch.margins, batch.rounds) = (wanted.margins, self.rounds);
        if let Some(side) = wanted.free {
            batch.margins[usize::from(side == Axis::Cols)] = Some(&free);
        }
        let gradients = batch.backward(scaled, cotangent, options)?;
        gradients.outcomes[0].clone().map(|_| gradients)
    }
}
