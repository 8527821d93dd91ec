//! Puts a question to all blocks, sends each the context that it lacks, and joins the answers.

use alloc::vec;
use alloc::vec::Vec;
use core::ops::Range;

use super::wire::{Context, Kind, Question, garbled};
use crate::base::error::Result;

/// The number of a block, and what goes to it alone. That is mostly empty.
pub type Letter = (usize, Vec<f64>);

/// Carries questions to the blocks, and their answers back.
pub trait Transport {
    /// For each letter, in order, what [`RowBlock::answer`](super::RowBlock::answer) returns.
    fn ask(&mut self, question: &[f64], letters: &[Letter]) -> Result<Vec<Vec<f64>>>;
}

/// The job's end.
pub(super) struct Link<'t> {
    transport: &'t mut dyn Transport,
    /// The rows of each block.
    pub spans: Vec<Range<usize>>,
    context: Context,
    /// Whether the blocks have yet to see the context.
    changed: bool,
    stamps: [f64; 2],
    pub exponent: f64,
}

/// The answers of all blocks, as one.
pub(super) struct Joined {
    pub rows: Vec<f64>,
    pub cols: Vec<f64>,
    /// What else each block said.
    pub rest: Vec<Vec<f64>>,
}

impl<'t> Link<'t> {
    #[inline]
    pub(super) fn new(transport: &'t mut dyn Transport, heights: &[usize], cols: usize) -> Self {
        let span = |end: &mut usize, height: &usize| {
            *end += height;
            Some(*end - height..*end)
        };
        Self {
            transport,
            spans: heights.iter().scan(0, span).collect(),
            context: Context::new(heights.iter().sum(), cols),
            changed: true,
            stamps: [0.0; 2],
            exponent: 1.0,
        }
    }

    pub(super) fn context(&self) -> &Context {
        &self.context
    }

    /// The context, to change it for the next question.
    #[inline]
    pub(super) fn change(&mut self) -> &mut Context {
        (self.changed, self.stamps[0]) = (true, self.stamps[0] + 1.0);
        &mut self.context
    }

    #[inline]
    pub(super) fn ask(&mut self, kind: Kind, vector: &[f64]) -> Result<Joined> {
        if kind == Kind::Fit {
            self.stamps[1] += 1.0;
            self.context.logs[1].copy_from_slice(vector);
        }
        let question = Question {
            kind,
            stamps: self.stamps,
            exponent: self.exponent,
            vector,
        };
        let informs = core::mem::take(&mut self.changed);
        let (question, mut answers) = (question.write(), vec![Vec::new(); self.spans.len()]);
        for informs in [informs, true] {
            let own = |rows: &Range<usize>| informs.then(|| self.context.write(rows.clone()));
            let silent = (0..answers.len()).filter(|&block| answers[block].is_empty());
            let letter = |block: usize| (block, own(&self.spans[block]).unwrap_or_default());
            let letters: Vec<Letter> = silent.map(letter).collect();
            if !letters.is_empty() {
                let replies = self.transport.ask(&question, &letters)?;
                (letters.iter().zip(replies)).for_each(|(letter, reply)| answers[letter.0] = reply);
            }
        }
        self.join(kind, &answers)
    }

    /// Adds up the columns in the order of the blocks, so that results repeat bit for bit.
    #[inline]
    fn join(&self, kind: Kind, answers: &[Vec<f64>]) -> Result<Joined> {
        let has_rows = !matches!(kind, Kind::Hessian | Kind::Diagonal | Kind::Sample);
        let has_cols = !matches!(kind, Kind::Sample | Kind::Reach);
        let (none, add): (f64, fn(f64, f64) -> f64) = match kind {
            Kind::Peaks => (f64::NEG_INFINITY, f64::max),
            _ => (0.0, |a, b| a + b),
        };
        let mut joined = Joined {
            rows: Vec::new(),
            cols: vec![none; self.context.targets[1].len() * usize::from(has_cols)],
            rest: Vec::new(),
        };
        for (answer, span) in answers.iter().zip(&self.spans) {
            let (height, width) = (span.len() * usize::from(has_rows), joined.cols.len());
            let more = match kind {
                Kind::Scan => 4,
                Kind::Peaks => 2,
                Kind::Mirror => height,
                Kind::Sample => answer.len() / 3 * 3 + 1,
                _ => 0,
            };
            if answer.len() != height + width + more {
                return Err(garbled());
            }
            joined.rows.extend(&answer[..height]);
            let pairs = joined.cols.iter_mut().zip(&answer[height..]);
            pairs.for_each(|(total, value)| *total = add(*total, *value));
            joined.rest.push(answer[height + width..].to_vec());
        }
        Ok(joined)
    }
}
