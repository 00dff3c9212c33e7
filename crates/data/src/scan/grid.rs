//! Puts rows on an even grid in time: inputs are held, and states are interpolated.
//!
//! Each column goes by its own cells, so sensors may report at different rates and on different
//! rows. A point of the grid waits until every state has a reading after it.

use std::collections::VecDeque;
use std::f64::consts::TAU;

use super::rows::Position;
use crate::time::Pace;

/// A row this near to a point of the grid, in periods, is on it.
const ON_THE_GRID: f64 = 1e-6;
/// An input that is stamped up to this share of a step late still acts from the point before.
const LATE_SHARE: f64 = 0.1;
/// No stretch of more points than this is interpolated.
const MAX_BRIDGED_POINTS: usize = 4096;
/// A state that jumps by a whole turn, to within this share, may be an angle that wraps.
const WRAP_SHARE: f64 = 0.15;

pub(super) struct Grid {
    period: f64,
    /// Readings of a state that are this far apart are always joined.
    bridged_step: f64,
    lateness: f64,
    /// The time of the episode's first point, and the number of its points so far.
    start: f64,
    points: usize,
    sensors: Vec<Sensor>,
    held_inputs: Vec<f64>,
    waiting: VecDeque<Point>,
    /// How many of those, from the oldest on, are final.
    ready: usize,
    rows: usize,
}

struct Point {
    position: Position,
    /// The states, then the inputs. What is not known is NaN.
    values: Vec<f64>,
}

#[derive(Clone, Copy, Default)]
struct Sensor {
    /// The time and the value of its last reading.
    last: Option<(f64, f64)>,
    pace: Pace,
}

impl Grid {
    /// A grid for a log whose own period is `logged`.
    pub(super) fn new(period: f64, logged: f64, bridged_step: f64, sizes: [usize; 2]) -> Self {
        let [states, inputs] = sizes;
        Self {
            period,
            bridged_step,
            lateness: LATE_SHARE * period.min(logged),
            start: 0.0,
            points: 0,
            sensors: vec![Sensor::default(); states],
            held_inputs: vec![f64::NAN; inputs],
            waiting: VecDeque::new(),
            ready: 0,
            rows: 0,
        }
    }

    /// Takes in the next row of the log.
    pub(super) fn push(&mut self, position: Position, values: &[f64]) {
        let time = position.time;
        let is_too_far = time - self.next_time() > MAX_BRIDGED_POINTS as f64 * self.period;
        if !position.continues || is_too_far {
            self.close();
            self.start = time;
        }

        let (readings, inputs) = values.split_at(self.sensors.len());
        self.add_points_up_to(time);
        self.hold(time, inputs);
        for (state, &reading) in readings.iter().enumerate() {
            if reading.is_finite() {
                self.interpolate(state, time, reading);
            }
        }

        // A point is final once every sensor has passed it, or one has been silent for too long.
        let read_until = |sensor: &Sensor| sensor.last.map_or(time, |(read, _)| read);
        let passed = (self.sensors.iter().map(read_until)).fold(time - self.lateness, f64::min);
        let is_passed = |point: &Point| point.position.time < passed;
        let overdue = self.waiting.len().saturating_sub(MAX_BRIDGED_POINTS);
        self.ready = (self.waiting.partition_point(is_passed).max(overdue)).max(self.ready);
    }

    /// Ends the episode, which makes all of its points final.
    pub(super) fn close(&mut self) {
        self.ready = self.waiting.len();
        self.points = 0;
        self.sensors.fill(Sensor::default());
        self.held_inputs.fill(f64::NAN);
    }

    /// The oldest point, if it is final.
    pub(super) fn pop(&mut self, values: &mut [f64]) -> Option<Position> {
        self.ready = self.ready.checked_sub(1)?;
        let point = self.waiting.pop_front()?;
        values.copy_from_slice(&point.values);
        Some(point.position)
    }

    fn next_time(&self) -> f64 {
        self.start + self.points as f64 * self.period
    }

    fn add_points_up_to(&mut self, time: f64) {
        // Counting the points, and not comparing times, ends even where a period is lost in
        // rounding.
        let due = ((time - self.start) / self.period + ON_THE_GRID) as usize;
        let due = due.min(self.points + MAX_BRIDGED_POINTS);
        while self.points <= due {
            let position = Position {
                row: self.rows,
                continues: self.points > 0,
                time: self.next_time(),
            };
            let mut values = vec![f64::NAN; self.sensors.len()];
            values.extend_from_slice(&self.held_inputs);
            self.waiting.push_back(Point { position, values });
            self.points += 1;
            self.rows += 1;
        }
    }

    fn hold(&mut self, time: f64, inputs: &[f64]) {
        for (held, &input) in self.held_inputs.iter_mut().zip(inputs) {
            if input.is_finite() {
                *held = input;
            }
        }
        if let Some(point) = self.waiting.range_mut(self.ready..).next_back()
            && time - point.position.time <= self.lateness
        {
            point.values[self.sensors.len()..].copy_from_slice(&self.held_inputs);
        }
    }

    /// Fills in `state` at the points since its last reading.
    fn interpolate(&mut self, state: usize, time: f64, reading: f64) {
        let sensor = &mut self.sensors[state];
        let last = sensor.last.replace((time, reading));
        let last = last.filter(|(then, _)| !sensor.pace.is_gap(time - then, self.bridged_step));

        for point in self.waiting.range_mut(self.ready..).rev() {
            let before_reading = time - point.position.time;
            point.values[state] = match last {
                _ if before_reading <= ON_THE_GRID * self.period => reading,
                Some((then, earlier)) if point.position.time > then + ON_THE_GRID * self.period => {
                    between(reading, earlier, before_reading / (time - then))
                }
                _ => break,
            };
        }
    }
}

/// The value at this `share` of the way `from` one reading `to` another. Across what may be the
/// wrap of an angle it is the nearer of them, which is right whether it is one or not.
fn between(from: f64, to: f64, share: f64) -> f64 {
    let is_turn = |turn: f64| ((to - from).abs() / turn - 1.0).abs() < WRAP_SHARE;
    if is_turn(TAU) || is_turn(360.0) {
        return if share < 0.5 { from } else { to };
    }
    (1.0 - share) * from + share * to
}
