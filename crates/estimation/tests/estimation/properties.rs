use liftline_estimation::faer::linalg::solvers::{DenseSolveCore, Solve};
use liftline_estimation::faer::{Mat, MatRef};
use liftline_estimation::{
    Covariance, KalmanFilter, LinearSensor, LinearSystem, NoiseModel, Riccati,
};
use proptest::collection::vec;
use proptest::prelude::*;

const STATES: usize = 3;
const SENSORS: usize = 2;

fn matrix(rows: usize, columns: usize) -> impl Strategy<Value = Mat<f64>> {
    let fill = move |values: Vec<f64>| Mat::from_fn(rows, columns, |i, j| values[i * columns + j]);
    vec(-1.0..1.0, rows * columns).prop_map(fill)
}

/// A positive definite matrix with correlations.
fn definite(dim: usize) -> impl Strategy<Value = Mat<f64>> {
    matrix(dim, dim).prop_map(move |m| &m * m.transpose() + Mat::<f64>::identity(dim, dim) * 0.1)
}

#[derive(Clone, Debug)]
struct Problem {
    a: Mat<f64>,
    b: Mat<f64>,
    c: Mat<f64>,
    q: Mat<f64>,
    r: Mat<f64>,
    prior: Mat<f64>,
}

/// The readings of one period, and the input that follows them.
type Period = (Vec<Option<f64>>, f64);

fn problem() -> impl Strategy<Value = Problem> {
    let system = (
        matrix(STATES, STATES),
        matrix(STATES, 1),
        matrix(SENSORS, STATES),
    );
    let noise = (definite(STATES), definite(SENSORS), definite(STATES));
    (system, noise).prop_map(|((a, b, c), (q, r, prior))| Problem {
        a,
        b,
        c,
        q,
        r,
        prior,
    })
}

fn periods() -> impl Strategy<Value = Vec<Period>> {
    let readings = vec(proptest::option::weighted(0.7, -3.0..3.0), SENSORS);
    vec((readings, -1.0..1.0), 1..8)
}

impl Problem {
    /// The filter after `periods`, from a prior around zero.
    fn filtered(&self, periods: &[Period]) -> KalmanFilter<LinearSystem> {
        let covariance = |matrix: &Mat<f64>| Covariance::new(matrix.as_ref()).unwrap();
        let system = LinearSystem::new(self.a.as_ref(), self.b.as_ref()).unwrap();
        let sensor = LinearSensor::new(self.c.as_ref()).unwrap();
        let noise = NoiseModel::new(covariance(&self.q), covariance(&self.r));

        let mut filter = KalmanFilter::new(system, sensor, noise).unwrap();
        filter
            .start(&[0.0; STATES], &covariance(&self.prior))
            .unwrap();
        for (readings, input) in periods {
            filter.update(readings).unwrap();
            filter.predict(&[*input]).unwrap();
        }
        filter
    }

    /// The last state and its covariance, by weighted least squares over the whole trajectory.
    fn batch(&self, periods: &[Period]) -> (Mat<f64>, Mat<f64>) {
        let unknowns = STATES * (periods.len() + 1);
        let state =
            |k: usize| Mat::from_fn(STATES, unknowns, |i, j| f64::from(j == STATES * k + i));

        // Each equation says that `map · trajectory` is `value`, up to noise of this covariance.
        let mut information = Mat::<f64>::zeros(unknowns, unknowns);
        let mut evidence = Mat::<f64>::zeros(unknowns, 1);
        let mut add = |map: Mat<f64>, value: Mat<f64>, noise: &Mat<f64>| {
            let weighted = map.transpose() * noise.partial_piv_lu().inverse();
            information += &weighted * &map;
            evidence += &weighted * value;
        };

        add(state(0), Mat::zeros(STATES, 1), &self.prior);
        for (k, (readings, input)) in periods.iter().enumerate() {
            add(state(k + 1) - &self.a * state(k), &self.b * *input, &self.q);

            let read: Vec<usize> = (0..SENSORS).filter(|&i| readings[i].is_some()).collect();
            if !read.is_empty() {
                let pick = Mat::from_fn(read.len(), SENSORS, |i, j| f64::from(read[i] == j));
                let values = Mat::from_fn(read.len(), 1, |i, _| readings[read[i]].unwrap());
                add(
                    &pick * &self.c * state(k),
                    values,
                    &(&pick * &self.r * pick.transpose()),
                );
            }
        }

        let last = state(periods.len());
        let covariance = information.partial_piv_lu().inverse();
        (
            &last * &covariance * evidence,
            &last * &covariance * last.transpose(),
        )
    }

    /// The same problem with state `i` in units that are `scales[i]` times smaller.
    fn rescaled(&self, scales: &[f64]) -> Self {
        let diagonal = |power: i32| {
            Mat::from_fn(STATES, STATES, |i, j| {
                f64::from(i == j) * scales[i].powi(power)
            })
        };
        let (to, from) = (diagonal(1), diagonal(-1));
        Self {
            a: &to * &self.a * &from,
            b: &to * &self.b,
            c: &self.c * &from,
            q: &to * &self.q * &to,
            r: self.r.clone(),
            prior: &to * &self.prior * &to,
        }
    }
}

fn is_close(found: MatRef<'_, f64>, expected: MatRef<'_, f64>) -> bool {
    (found - expected).norm_max() <= 1e-7 * (1.0 + expected.norm_max())
}

fn column(values: &[f64]) -> MatRef<'_, f64> {
    MatRef::from_column_major_slice(values, values.len(), 1)
}

proptest! {
    #[test]
    fn the_filter_equals_batch_least_squares(problem in problem(), periods in periods()) {
        let filter = problem.filtered(&periods);
        let (state, covariance) = problem.batch(&periods);

        prop_assert!(is_close(column(filter.state()), state.as_ref()));
        prop_assert!(is_close(filter.covariance().as_ref(), covariance.as_ref()));
    }

    #[test]
    fn the_units_of_the_states_change_no_estimate(
        problem in problem(),
        periods in periods(),
        decades in vec(-9.0..9.0f64, STATES),
    ) {
        let scales: Vec<f64> = decades.iter().map(|&decade| 10f64.powf(decade)).collect();
        let scaled = problem.rescaled(&scales).filtered(&periods);
        let back: Vec<f64> = scaled.state().iter().zip(&scales).map(|(x, s)| x / s).collect();

        prop_assert!(is_close(column(&back), column(problem.filtered(&periods).state())));
    }

    #[test]
    fn the_filter_settles_on_the_riccati_solution(mut problem in problem()) {
        // A contraction settles within the steps below, whatever the sensors see.
        problem.a = &problem.a * (0.9 / problem.a.norm_l2());
        let filter = problem.filtered(&vec![(vec![Some(0.0); SENSORS], 0.0); 150]);

        let Problem { a, c, q, r, .. } = &problem;
        let steady = Riccati::filter(a.as_ref(), c.as_ref(), q.as_ref(), r.as_ref()).unwrap();
        prop_assert!(is_close(filter.covariance().as_ref(), steady.solution.as_ref()));

        let mut filter = filter;
        filter.update(&[Some(1.0), Some(0.0)]).unwrap();
        prop_assert!(is_close(column(filter.state()), steady.gain.subcols(0, 1)));
    }

    #[test]
    fn the_regulator_solves_its_equation_on_unstable_plants(
        a in matrix(STATES, STATES),
        b in definite(STATES),
        q in definite(STATES),
        r in definite(STATES),
    ) {
        let a = a * 2.0;
        let lqr = Riccati::regulator(a.as_ref(), b.as_ref(), q.as_ref(), r.as_ref()).unwrap();

        let p = &lqr.solution;
        let gain = (&r + b.transpose() * p * &b).partial_piv_lu().solve(b.transpose() * p * &a);
        let stepped = a.transpose() * p * (&a - &b * &gain) + &q;
        prop_assert!(is_close(stepped.as_ref(), p.as_ref()));
        prop_assert!(is_close(lqr.gain.as_ref(), gain.as_ref()));
        prop_assert!(Covariance::new(p.as_ref()).is_ok());
    }
}
