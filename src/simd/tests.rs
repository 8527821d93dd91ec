//! The vector kernels against the portable ones and the standard library, on this processor.

use std::vec::Vec;

use fastrand::Rng;

use crate::base::float::{Real, from_f64, to_f64};

/// The largest error of `kernel` against `exact`, in units of `T`'s epsilon.
fn worst_error<T: Real>(inputs: &[f64], kernel: fn(&mut [T]), exact: fn(f64) -> f64) -> f64 {
    let inputs: Vec<T> = inputs.iter().map(|x| from_f64(*x)).collect();
    let mut outputs = inputs.clone();
    kernel(&mut outputs);
    let errors = inputs
        .iter()
        .zip(&outputs)
        .map(|(x, y)| (to_f64(*y) / exact(to_f64(*x)) - 1.0).abs());
    errors
        .inspect(|error| assert!(!error.is_nan()))
        .fold(0.0, f64::max)
        / to_f64(T::epsilon())
}

fn spread(low: f64, high: f64) -> Vec<f64> {
    let mut rng = Rng::with_seed(7);
    (0..20_001)
        .map(|_| low + (high - low) * rng.f64())
        .collect()
}

#[test]
fn exp_is_within_two_roundings() {
    assert!(worst_error::<f64>(&spread(-708.0, 709.0), super::exp, f64::exp) <= 2.0);
    assert!(worst_error::<f64>(&spread(-1.0, 1.0), super::exp, f64::exp) <= 2.0);
    assert!(worst_error::<f32>(&spread(-87.0, 88.0), super::exp, f64::exp) <= 2.0);
}

#[test]
fn ln_is_within_two_roundings_down_to_subnormals() {
    let powers = |low, high| {
        spread(low, high)
            .into_iter()
            .map(f64::exp)
            .collect::<Vec<_>>()
    };
    assert!(worst_error::<f64>(&powers(-740.0, 709.0), super::ln, f64::ln) <= 2.0);
    assert!(worst_error::<f64>(&spread(0.5, 2.0), super::ln, f64::ln) <= 2.0);
    assert!(worst_error::<f32>(&powers(-100.0, 88.0), super::ln, f64::ln) <= 2.0);
    assert!(worst_error::<f32>(&spread(0.5, 2.0), super::ln, f64::ln) <= 2.0);
}

#[test]
fn the_ends_of_the_range_are_exact() {
    let mut logs = [f64::NEG_INFINITY, -1e300, -800.0, 0.0, 800.0, f64::INFINITY];
    super::exp(&mut logs);
    assert_eq!(logs, [0.0, 0.0, 0.0, 1.0, f64::INFINITY, f64::INFINITY]);
    let mut values = [0.0, 1.0, f32::INFINITY];
    super::ln(&mut values);
    assert_eq!(values, [f32::NEG_INFINITY, 0.0, f32::INFINITY]);
}
