//! Soft assignment of detections to tracks, frame after frame.
//!
//! A row is a detection and a column a track; an entry is the log-likelihood that one belongs to
//! the other. A last column takes false detections, and a last row tracks that were missed. Scaled,
//! the entries are the weights with which each detection pulls each track.

use core::fmt::Write;

use matscale::embedded::{Anderson, FixedSparse, Problem, Solver};

use crate::{Failure, check};

const TRACKS: usize = 6;
/// Each target at most once, and one false alarm.
const DETECTIONS: usize = TRACKS + 1;
const FRAMES: usize = 60;
/// The passes that the control loop can spare in one tick, and the ticks in a frame.
const PASSES_PER_TICK: usize = 4;
const TICKS_PER_FRAME: usize = 50;
/// The largest error of a detection in each coordinate, and the spread that the tracker expects.
const NOISE: f32 = 0.3;
const SPREAD: f32 = 1.0;
/// Pairs with a lower log-likelihood are not stored.
const GATE: f32 = -12.0;
/// The log-likelihood of a false alarm, and of a miss.
const UNMATCHED: f32 = -2.0;
/// How much of its miss a track's position, and its velocity, take up in a frame.
const GAINS: (f32, f32) = (0.5, 0.1);
/// A track farther than this from its target is lost.
const LOST: f32 = 1.5;

type Point = [f32; 2];
type Scores = FixedSparse<f32, { DETECTIONS + 1 }, { (DETECTIONS + 1) * (TRACKS + 1) }>;

#[derive(Clone, Copy)]
struct Body {
    position: Point,
    velocity: Point,
}

impl Body {
    fn advance(&mut self) {
        self.position = [0, 1].map(|axis| self.position[axis] + self.velocity[axis]);
    }

    fn squared_distance(&self, point: Point) -> f32 {
        let [x, y] = [0, 1].map(|axis| point[axis] - self.position[axis]);
        x * x + y * y
    }

    fn pull(&mut self, detection: Point, weight: f32) {
        for (axis, seen) in detection.into_iter().enumerate() {
            let miss = weight * (seen - self.position[axis]);
            self.position[axis] += GAINS.0 * miss;
            self.velocity[axis] += GAINS.1 * miss;
        }
    }
}

/// Targets on lanes that pass each other closely, and a sensor that misses and invents some.
struct World {
    targets: [Body; TRACKS],
    random: u32,
}

impl World {
    fn new() -> Self {
        let target = |lane: usize| {
            let heading = if lane.is_multiple_of(2) { 1.0 } else { -1.0 };
            Body {
                position: [-15.0 * heading, 2.0 * lane as f32],
                velocity: [0.5 * heading, 0.0],
            }
        };
        Self {
            targets: core::array::from_fn(target),
            random: 1,
        }
    }

    /// Uniform in −1..1.
    fn draw(&mut self) -> f32 {
        self.random = self
            .random
            .wrapping_mul(747_796_405)
            .wrapping_add(2_891_336_453);
        (self.random >> 16) as f32 / 32_768.0 - 1.0
    }

    /// Moves on a frame, and returns what the sensor sees.
    fn sense<'d>(&mut self, detections: &'d mut [Point; DETECTIONS]) -> &'d [Point] {
        self.targets.iter_mut().for_each(Body::advance);
        detections[0] = [15.0 * self.draw(), 5.0 + 10.0 * self.draw()];
        let mut seen = 1;
        for target in self.targets {
            if self.draw() < 0.9 {
                detections[seen] = target.position.map(|exact| exact + NOISE * self.draw());
                seen += 1;
            }
        }
        &detections[..seen]
    }
}

fn score(scores: &mut Scores, tracks: &[Body], detections: &[Point]) -> matscale::Result<()> {
    scores.reset(TRACKS + 1);
    for &detection in detections {
        let likelihood =
            |track: &Body| -0.5 * track.squared_distance(detection) / (SPREAD * SPREAD);
        let pairs = tracks.iter().map(likelihood).chain([UNMATCHED]).enumerate();
        scores.push_row(pairs.filter(|pair| pair.1 > GATE))?;
    }
    scores.push_row(
        (0..TRACKS)
            .map(|track| (track, UNMATCHED))
            .chain([(TRACKS, 0.0)]),
    )
}

/// Follows the targets, and fails if a frame's sums are wrong or a track is lost.
pub(crate) fn run(workspace: &mut [f32], console: &mut dyn Write) -> Result<(), Failure> {
    let mut world = World::new();
    let mut tracks = world.targets;
    let mut scores = Scores::new(TRACKS + 1);
    let mut solver = Solver::new(Anderson, workspace);
    let mut passes = 0;
    for _ in 0..FRAMES {
        let mut buffer = [[0.0; 2]; DETECTIONS];
        let detections = world.sense(&mut buffer);
        tracks.iter_mut().for_each(Body::advance);
        score(&mut scores, &tracks, detections)?;

        let (mut row_targets, mut col_targets) = ([1.0; DETECTIONS + 1], [1.0; TRACKS + 1]);
        row_targets[detections.len()] = TRACKS as f32;
        col_targets[TRACKS] = detections.len() as f32;
        let row_targets = &row_targets[..=detections.len()];
        let matrix = scores.view().log_valued();
        let problem = Problem::new(matrix, row_targets, &col_targets)?;

        let mut solution = solver.solve_warm(&problem, PASSES_PER_TICK)?;
        for _ in 1..TICKS_PER_FRAME {
            // The rest of a control loop's tick would run here.
            if solution.unfinished() {
                solution = solver.resume(&problem, PASSES_PER_TICK)?;
            }
        }
        check::sums(&matrix, (row_targets, &col_targets), &solution)?;
        passes += solution.passes();

        for (detection, track, weight) in solution.scaled_entries(&matrix) {
            if let Some((&seen, track)) = detections.get(detection).zip(tracks.get_mut(track)) {
                track.pull(seen, weight);
            }
        }
        let mut pairs = tracks.iter().zip(&world.targets);
        if pairs.any(|(track, target)| track.squared_distance(target.position) > LOST * LOST) {
            return Err(Failure::Wrong("a track is lost"));
        }
    }
    writeln!(console, "tracking frames={FRAMES} passes={passes}")?;
    for Body {
        position: [x, y], ..
    } in tracks
    {
        writeln!(console, "track at {x:.5} {y:.5}")?;
    }
    Ok(())
}
