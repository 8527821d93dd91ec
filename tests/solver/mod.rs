//! The solver, the operators and the objective, judged by sums and closed forms.

mod annealing;
mod bad_input;
mod blocks;
mod floats;
mod invariance;
mod large;
mod margins;
mod memory;
mod operators;
mod rounds;
mod stopping;
mod support;
mod user_cases;
