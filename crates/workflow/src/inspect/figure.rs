//! The picture of a model: its eigenvalues, and how its data covers the range.

use std::f64::consts::TAU;

use liftline_models::Coverage;
use liftline_plot::{Chart, Color, Figure, Trace};

use crate::charts::time_label;
use crate::{Error, Inspection, Response};

const CIRCLE_SEGMENTS: u32 = 180;
/// There are this many colours to tell histograms apart.
const PLOTTED_COLUMNS: usize = 7;

impl Inspection {
    /// The eigenvalues in the complex plane, a histogram of each column of the data, and of a
    /// state-space model the step responses.
    ///
    /// # Errors
    /// [`Error::NoSpectrum`] if the eigenvalues could not be computed.
    pub fn figure(&self) -> Result<Figure, Error> {
        let eigenvalues = self.eigenvalues.as_ref().ok_or(Error::NoSpectrum)?;

        let mut charts = vec![spectrum(eigenvalues)];
        if let Some(coverage) = &self.coverage {
            charts.push(self.histograms(coverage));
        }

        if let Some(response) = &self.state_space {
            let inputs = (0..response.step_responses.len()).take(PLOTTED_COLUMNS);
            charts.extend(inputs.map(|input| self.step_response(response, input)));
        }

        let columns = charts.len().min(2);
        Ok(Figure::new(charts).columns(columns))
    }

    fn step_response(&self, response: &Response, input: usize) -> Chart {
        let rows = &response.step_responses[input];
        let dt = self.dt.unwrap_or(1.0);
        let trace = |(state, name): (usize, &String)| {
            let point = |k: usize| (k as f64 * dt, rows[k][state]);
            Trace::line(name.as_str(), (0..rows.len()).map(point))
        };

        Chart::new(time_label(self.dt), "change")
            .title(format!(
                "Response to a step of {} by 1",
                self.names.inputs[input]
            ))
            .traces(
                self.names
                    .states
                    .iter()
                    .enumerate()
                    .take(PLOTTED_COLUMNS)
                    .map(trace),
            )
    }

    fn histograms(&self, coverage: &Coverage) -> Chart {
        let histogram = |(name, shares): (&String, &[f64; 10])| {
            // The last step is repeated, to give it its width.
            let point = |k: usize| (10.0 * k as f64, 100.0 * shares[k.min(9)]);
            Trace::steps(name.as_str(), (0..=10).map(point))
        };
        let names = self.names.states.iter().chain(&self.names.inputs);
        let columns = names.zip(&coverage.histograms).take(PLOTTED_COLUMNS);

        Chart::new("position in the range (%)", "rows (%)")
            .title("Coverage")
            .y_range(0.0, f64::NAN)
            .traces(columns.map(histogram))
    }
}

fn spectrum(eigenvalues: &[[f64; 2]]) -> Chart {
    let on_circle = |k: u32| (TAU * f64::from(k) / f64::from(CIRCLE_SEGMENTS)).sin_cos();
    let circle = Trace::line("unit circle", (0..=CIRCLE_SEGMENTS).map(on_circle));
    let points = eigenvalues.iter().map(|&[re, im]| (re, im));

    Chart::new("real part", "imaginary part")
        .title("Spectrum")
        .equal_axes()
        .trace(circle.color(Color::Grey).dashed())
        .trace(Trace::markers("eigenvalues", points).color(Color::Black))
}
