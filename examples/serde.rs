//! Reads options from JSON and writes reports: `cargo run --example serde --features serde`

use matscale::{Matrix, Method, Norms, Options, Problem, Report, Solver};
use serde_json::{Value, json};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let options: Options = serde_json::from_str(r#"{"method": "newton", "tolerance": 1e-6}"#)?;
    assert_eq!(
        options,
        Options::default().method(Method::Newton).tolerance(1e-6)
    );
    let mut solver = Solver::<f64>::new(options);
    let mut report = |entries: &[f64]| -> Result<Value, Box<dyn std::error::Error>> {
        let report = solver
            .solve(&Problem::new(Matrix::dense(3, 3, entries)?))?
            .report();
        let value = serde_json::to_value(report)?;
        println!("{value}");
        assert_eq!(&serde_json::from_value::<Report>(value.clone())?, report);
        Ok(value)
    };

    // The names are those of the command line's report.
    let solved = report(&[1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 9.0, 1.0, 2.0])?;
    let fields = ["status", "method", "rows", "cols", "nonzeros"].map(|name| &solved[name]);
    assert_eq!(json!(fields), json!(["converged", "newton", 3, 3, 9]));
    assert!(solved["passes"].as_u64() > Some(0));
    for norm in ["max", "l1", "weighted"] {
        assert!(
            solved["error"][norm]
                .as_f64()
                .is_some_and(|error| error < 1e-5)
        );
    }
    assert!(solved.get("vanishing_entries").is_some());

    let refuted = report(&[1.0, 0.0, 0.0, 1.0, 0.0, 0.0, 1.0, 1.0, 1.0])?;
    assert_eq!(
        [&refuted["status"], &refuted["scalability"]],
        ["infeasible"; 2]
    );
    assert_eq!(
        refuted["certificate"],
        json!({"side": "rows", "members": [0, 1], "partners": [0], "need": 2.0, "available": 1.0})
    );

    // JSON has no infinity, and yet such an error reads back.
    let infinite = Norms::of(&[1.0], &[0.0]);
    let text = serde_json::to_string(&infinite)?;
    assert_eq!(
        serde_json::from_str::<Norms<f64>>(&text)?.max,
        f64::INFINITY
    );
    Ok(())
}
