//! One call of each job, at the size and with the options and the observer of a [`Call`].

use matscale::balance::Balancing;
use matscale::batch::Batch;
use matscale::contacts::{self, ContactMap, Contacts, Scope};
use matscale::distributed::{self, Letter, RowBlock};
use matscale::equilibrate::Equilibration;
use matscale::permanent::Permanent;
use matscale::rake::{self, Raking, Variable};
use matscale::transport::{self, Assignment, Barycenter, Cost, Metric, Transport};
use matscale::update::Update;
use matscale::{Margin, Matrix, Problem, Report, ScalarOperator, Solver, Status};

use super::{Call, Outcome, SMALL, VALUES};

/// So many small problems that the observer hears of some before the last is begun.
const MANY: usize = 1000;

fn reported(report: &Report) -> Outcome {
    Ok((report.status, report.passes))
}

fn solved(call: &mut Call<'_>, problem: &Problem<'_, f64>) -> Outcome {
    call.begin();
    let solution = (call.solver).solve_observed(problem, |seen| (call.observer)(seen.passes))?;
    reported(solution.report())
}

pub fn scaling(call: &mut Call<'_>) -> Outcome {
    solved(call, &Problem::new(call.matrix()))
}

pub fn soft_margins(call: &mut Call<'_>) -> Outcome {
    let soft = vec![Margin::soft(1.0, 20.0); call.size];
    solved(call, &Problem::new(call.matrix()).col_margins(&soft))
}

pub fn fixed_rounds(call: &mut Call<'_>) -> Outcome {
    solved(call, &Problem::new(call.matrix()).rounds(100))
}

pub fn operator(call: &mut Call<'_>) -> Outcome {
    let (rows, cols) = (vec![1.0; call.size], [call.size as f64 / 8.0; 8]);
    let mut scratch = vec![0.0; 2 * call.size];
    let matrix = Matrix::strided(call.size, 8, &VALUES, 2, 1)?;
    let mut operator = ScalarOperator::new(matrix, &mut scratch)?;
    call.begin();
    let observer = |seen: &matscale::Progress<f64>| (call.observer)(seen.passes);
    let solution = (call.solver).solve_operator(&mut operator, &rows, &cols, None, observer)?;
    reported(solution.report())
}

/// A block that is made when it is first asked.
struct OneMachine(Matrix<'static, f64>, Option<RowBlock<'static>>);

impl distributed::Transport for OneMachine {
    fn ask(&mut self, question: &[f64], letters: &[Letter]) -> matscale::Result<Vec<Vec<f64>>> {
        let block = (self.1).get_or_insert_with(|| RowBlock::new(self.0, 1).unwrap());
        Ok(vec![block.answer(question, &letters[0].1)?])
    }
}

pub fn cluster(call: &mut Call<'_>) -> Outcome {
    let (heights, mut machine) = ([call.size], OneMachine(call.matrix(), None));
    call.begin();
    let job = distributed::Job::new(&heights, call.size);
    let solution = job.solve(&mut machine, call.solver.options(), |seen| {
        (call.observer)(seen.passes)
    })?;
    reported(solution.report())
}

/// The outcome is that of the last matrix.
pub fn batch(call: &mut Call<'_>) -> Outcome {
    let count = 2 * MANY;
    let batch = Batch::repeated(call.matrix(), count);
    call.begin();
    let solution = batch.solve_observed(call.solver, &mut call.observer)?;
    let status = solution.status(count - 1).map_err(Clone::clone)?;
    Ok((status, solution.passes(count - 1)))
}

pub fn batch_gradients(call: &mut Call<'_>) -> Outcome {
    let count = MANY.max(call.size / SMALL);
    let batch = Batch::repeated(Matrix::dense(6, 6, &VALUES[..36])?, count);
    let one = matscale::batch::scale(&Batch::repeated(batch.matrix(0), 1))?;
    let scaled = one
        .scaled(&Batch::repeated(batch.matrix(0), 1))?
        .repeat(count);
    call.begin();
    let (cotangent, options) = (&VALUES[7..][..scaled.len()], call.solver.options());
    let observer = |seen: &matscale::Progress<f64>| (call.observer)(seen.passes);
    let gradients = batch.backward_observed(&scaled, cotangent, options, observer)?;
    let last = gradients.outcomes[count - 1].clone()?;
    Ok((last.status, last.passes))
}

/// Transport between two clouds on a line.
fn clouds(size: usize) -> Transport<'static, 'static, f64> {
    let (sources, targets) = (&VALUES[..size], &VALUES[size..2 * size]);
    let cost = Cost::points(sources, targets, 1, Metric::Euclidean).unwrap();
    Transport::new(cost, 30.0)
}

fn transported(call: &mut Call<'_>, problem: &Transport<'_, '_, f64>) -> Outcome {
    call.begin();
    let plan = problem.solve_observed(call.solver, |seen| (call.observer)(seen.passes))?;
    reported(plan.report())
}

pub fn transport(call: &mut Call<'_>) -> Outcome {
    transported(call, &clouds(call.size))
}

pub fn partial_transport(call: &mut Call<'_>) -> Outcome {
    transported(call, &clouds(call.size).mass(0.9))
}

fn line(cells: usize) -> Cost<'static, f64> {
    Cost::grid(&[cells], &[1.0], Metric::SquaredEuclidean).unwrap()
}

pub fn grid_transport(call: &mut Call<'_>) -> Outcome {
    let weights = &VALUES[..call.size];
    transported(
        call,
        &Transport::new(line(call.size), 20.0).source_weights(weights),
    )
}

pub fn transports(call: &mut Call<'_>) -> Outcome {
    let problems = vec![clouds(call.size); MANY];
    call.begin();
    let mut plans = transport::solve_batch(&problems, call.solver, &mut call.observer)?;
    reported(plans.pop().unwrap()?.report())
}

/// A large problem's plan could not be found in a test's time, so only its cotangent is large.
pub fn plan_gradients(call: &mut Call<'_>) -> Outcome {
    let (rows, cols) = (call.size, 8);
    let costs = Matrix::strided(rows, cols, &VALUES, 1, 1)?;
    let weights: Vec<f64> = (0..rows).map(|row| f64::from(row < SMALL)).collect();
    let problem = Transport::new(Cost::matrix(costs)?, 100.0).source_weights(&weights);
    let plan = problem.solve(&mut Solver::default())?;
    call.begin();
    let cotangent = |row, out: &mut [f64]| out.copy_from_slice(&VALUES[9 * row..][..cols]);
    let observer = |seen: &matscale::Progress<f64>| (call.observer)(seen.passes);
    let found = problem.backward_observed(&plan, cotangent, call.solver.options(), observer)?;
    Ok((found.outcome.status, found.outcome.passes))
}

/// The passes are those of all three plans, and the status that of the first that fails.
pub fn divergence(call: &mut Call<'_>) -> Outcome {
    call.begin();
    let observer = |seen: &matscale::Progress<f64>| (call.observer)(seen.passes);
    let divergence = clouds(call.size).divergence_observed(call.solver, observer)?;
    let reports = divergence.plans().iter().map(|plan| plan.report());
    let failed = reports
        .clone()
        .find(|report| report.status != Status::Converged);
    let passes = reports.map(|report| report.passes).max().unwrap();
    Ok((
        failed.map_or(Status::Converged, |report| report.status),
        passes,
    ))
}

/// Costs on which augmenting paths are long (Machol and Wien), if the size is small.
fn with_hard_costs(
    call: &mut Call<'_>,
    job: fn(&mut Call<'_>, Matrix<'_, f64>) -> Outcome,
) -> Outcome {
    let costs: Vec<f64> = (0..SMALL * SMALL)
        .map(|k| (k / SMALL * (k % SMALL)) as f64)
        .collect();
    let matrix = Matrix::dense(call.size, call.size, &costs).unwrap_or(call.matrix());
    call.begin();
    job(call, matrix)
}

pub fn exact_transport(call: &mut Call<'_>) -> Outcome {
    with_hard_costs(call, |call, costs| {
        transported(
            call,
            &Transport::exact(Cost::matrix(costs)?).source_weights(&VALUES[..call.size]),
        )
    })
}

pub fn assignment(call: &mut Call<'_>) -> Outcome {
    with_hard_costs(call, |call, costs| {
        let observer = |seen: &matscale::Progress<f64>| (call.observer)(seen.passes);
        reported(
            Assignment::new(Cost::matrix(costs)?)
                .solve_observed(call.solver.options(), observer)?
                .report(),
        )
    })
}

pub fn matching(call: &mut Call<'_>) -> Outcome {
    with_hard_costs(call, |call, logs| {
        let job = Equilibration::by_matching(logs.log_valued());
        reported((job.solve_observed(call.solver, |passes, _| (call.observer)(passes))?).report())
    })
}

pub fn gravity(call: &mut Call<'_>) -> Outcome {
    let problem = Transport::new(Cost::matrix(call.matrix())?, 1.0);
    call.begin();
    reported(
        problem
            .calibrate_observed(30.0, call.solver, |seen| (call.observer)(seen.passes))?
            .report(),
    )
}

pub fn barycentre(call: &mut Call<'_>) -> Outcome {
    let first = &VALUES[..call.size];
    let histograms: Vec<f64> = first.iter().chain(first.iter().rev()).copied().collect();
    let problem = Barycenter::new(line(call.size), 20.0, &histograms);
    call.begin();
    let observer = |seen: &matscale::Progress<f64>| (call.observer)(seen.passes);
    reported(
        problem
            .solve_observed(call.solver.options(), observer)?
            .report(),
    )
}

fn equilibrated(call: &mut Call<'_>, p: f64) -> Outcome {
    call.begin();
    let job = Equilibration::new(call.matrix(), p);
    reported((job.solve_observed(call.solver, |passes, _| (call.observer)(passes))?).report())
}

pub fn equilibration(call: &mut Call<'_>) -> Outcome {
    equilibrated(call, 2.0)
}

pub fn ruiz(call: &mut Call<'_>) -> Outcome {
    equilibrated(call, f64::INFINITY)
}

pub fn balancing(call: &mut Call<'_>) -> Outcome {
    call.begin();
    let job = Balancing::new(call.matrix(), 2.0);
    reported((job.solve_observed(call.solver, |passes, _| (call.observer)(passes))?).report())
}

pub fn permanent(call: &mut Call<'_>) -> Outcome {
    call.begin();
    let job = Permanent::new(call.matrix());
    reported((job.solve_observed(call.solver, |passes, _| (call.observer)(passes))?).report())
}

/// Only the first bins have pixels.
pub fn contact_map(call: &mut Call<'_>) -> Outcome {
    let rows = (0..SMALL as u32).map(|bin| bin + 1..SMALL as u32);
    let (mut starts, mut bins) = (vec![0], Vec::new());
    for row in rows {
        bins.extend(row);
        starts.push(bins.len());
    }
    let scope = Scope::new(vec![0, call.size], Contacts::All, 1)?;
    let mut map = ContactMap::new((&bins[..], &VALUES[..bins.len()]), scope, (0, &starts))?;
    call.begin();
    let mut job = contacts::Balancing::unfiltered();
    job.variance = 1e-20;
    let balanced =
        job.solve_observed(&mut map, call.solver, |passes, _| (call.observer)(passes))?;
    Ok((balanced.status, balanced.passes))
}

pub fn raking(call: &mut Call<'_>) -> Outcome {
    let (size, ones) = (call.size, vec![1.0; call.size]);
    let codes =
        [0, 1].map(|step| (0..3 * size).map(move |k| ((k / 3 + step * (k % 3)) % size) as u32));
    let codes: [Vec<u32>; 2] = codes.map(Iterator::collect);
    let variables = [0, 1].map(|axis| Variable::numbered(axis, size).codes(&codes[axis]));
    let problem = Raking::records(variables)
        .seeds(&VALUES[..3 * size])
        .margin(rake::Margin::new(&[0], &ones))
        .margin(rake::Margin::new(&[1], &ones));
    call.begin();
    match problem.solve_observed(call.solver.options(), |passes, _| (call.observer)(passes)) {
        Ok(fitted) => {
            let zone = fitted.zones()[0].as_ref().unwrap();
            Ok((zone.status, zone.passes))
        }
        Err(rake::Error::Other(error)) => Err(error),
        Err(error) => panic!("{error}"),
    }
}

fn updated(call: &mut Call<'_>, update: &Update<'_>) -> Outcome {
    call.begin();
    reported(&(update.solve_observed(call.solver, |passes, _| (call.observer)(passes))?).report)
}

pub fn signed_cells(call: &mut Call<'_>) -> Outcome {
    let values: Vec<f64> = VALUES[..3 * call.size].iter().map(|v| v - 2.0).collect();
    let matrix = Matrix::strided(call.size, call.size, &values, 2, 1)?;
    updated(call, &Update::new(Problem::new(matrix)).signed(true))
}

pub fn fixed_cells(call: &mut Call<'_>) -> Outcome {
    let targets = vec![1000.0; call.size];
    let problem = Problem::new(call.matrix()).row_targets(&targets);
    updated(call, &Update::new(problem).fixed(&[(0, 0)]))
}
