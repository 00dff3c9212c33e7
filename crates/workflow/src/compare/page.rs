//! A comparison as a table, and as a page with figures.

use liftline_calibration::Family;
use liftline_dynamics::Series;
use liftline_plot::{Chart, Color, Figure, Report, Trace, format_number};

use crate::charts::{self, time_label};
use crate::{Comparison, Contender, Error, FitRequest, Notice, PLOTTED_STATES};

/// A run's chart reaches this share of the measured range beyond it, so that a wild model does
/// not flatten the others.
const CHART_MARGIN: f64 = 0.3;

impl Comparison {
    /// The errors as text: a header, then a row for each state and model.
    pub fn error_table(&self) -> Vec<Vec<String>> {
        let mut header = ["State", "Model", "1 step"].map(String::from).to_vec();
        if self.has_runs() {
            header.push(format!("{} step(s)", self.horizon));
            header.push("Free run".to_owned());
        }

        let mut table = vec![header];
        for (i, state) in self.names.states.iter().enumerate() {
            let cell = |rmse: Option<&Vec<f64>>| match rmse {
                Some(rmse) => format_number(rmse[i]),
                None => "diverges".to_owned(),
            };
            for contender in &self.contenders {
                let mut row = vec![state.clone(), contender.name.clone()];
                row.push(cell(contender.ahead(1)));
                if self.has_runs() {
                    row.push(cell(contender.ahead(self.horizon)));
                    row.push(cell(contender.free_run_rmse.as_ref()));
                }
                table.push(row);
            }
        }
        table
    }

    /// A self-contained HTML page. `spell` gives a model's settings in the words of a front end.
    pub fn to_html(
        &self,
        title: &str,
        spell: impl Fn(&FitRequest) -> String,
    ) -> Result<String, Error> {
        let mut page = Report::new(title);
        self.introduce(&mut page);

        page.heading("Root mean square error");
        let table = self.error_table();
        let header: Vec<&str> = table[0].iter().map(String::as_str).collect();
        page.table(&header, &table[1..]);

        page.heading("Error over the horizon");
        page.figure(
            &self.error_figure(),
            "The error that many steps after a measured start, \
             over starts all along the held-out rows.",
        )?;

        if self.has_runs() {
            page.heading("A free run");
            page.figure(
                &self.run_figure(),
                "The longest held-out stretch. After the warm-up the models see inputs only; \
                 one that diverges is left out.",
            )?;
        }

        page.heading("The models");
        let describe = |contender: &Contender| {
            Some(vec![
                contender.name.clone(),
                contender.features.to_string(),
                format_number(1e3 * contender.fit_seconds?),
                spell(contender.request.as_ref()?),
            ])
        };
        let models: Vec<_> = self.contenders.iter().filter_map(describe).collect();
        let header = ["Model", "Features", "Fit time (ms)", "Settings of the fit"];
        page.table(&header, &models);

        Ok(page.to_html())
    }

    /// Whether runs are longer than one step, which those on independent transitions are not.
    fn has_runs(&self) -> bool {
        self.shown.len() > self.warmup + 1
    }

    fn introduce(&self, page: &mut Report) {
        let inputs = match self.names.inputs.as_slice() {
            [] => "none".to_owned(),
            names => names.join(", "),
        };
        page.paragraph(format!(
            "States: {}. Inputs: {inputs}. Each model was chosen and fitted on the first {} rows, \
             and is scored on the last {}, which it never saw. Every run starts from {} measured \
             row(s).",
            self.names.states.join(", "),
            self.training_rows,
            self.held_out_rows,
            self.warmup,
        ));

        if !self.is_whole {
            page.paragraph("The log is long, so these rows are evenly spread stretches of it.");
        }
        for notice in &self.notices {
            if matches!(
                notice,
                Notice::ContenderFailed { .. }
                    | Notice::WorseThanHolding { .. }
                    | Notice::Reading { .. }
                    | Notice::BrokenIndex { .. }
            ) {
                page.paragraph(notice.cause());
            }
        }
    }

    fn plotted_states(&self) -> impl Iterator<Item = (usize, &String)> {
        self.names.states.iter().enumerate().take(PLOTTED_STATES)
    }

    fn error_figure(&self) -> Figure {
        let chart = |(state, name): (usize, &String)| {
            let curves = (self.contenders.iter()).filter_map(|model| model.error_curve(state));
            Chart::new("steps ahead", format!("RMSE of {name}"))
                .log_y()
                .traces(curves)
        };
        Figure::new(self.plotted_states().map(chart)).columns(self.names.states.len().min(2))
    }

    fn run_figure(&self) -> Figure {
        let of_input = |(input, name): (usize, &String)| {
            let rows = self.shown.inputs().iter().zip(0..);
            let points = rows.map(|(row, k)| (f64::from(k) * self.dt.unwrap_or(1.0), row[input]));
            charts::of_input(time_label(self.dt), name, [points.collect()])
        };
        let states = self.plotted_states();
        let inputs = self.names.inputs.iter().enumerate().take(PLOTTED_STATES);
        let of_states = states.map(|(state, name)| self.run_chart(state, name));
        Figure::new(of_states.chain(inputs.map(of_input)))
    }

    fn run_chart(&self, state: usize, name: &str) -> Chart {
        let dt = self.dt.unwrap_or(1.0);
        let points = |states: &Series| -> Vec<(f64, f64)> {
            let point = |k: usize| (k as f64 * dt, states[k][state]);
            (0..states.len()).map(point).collect()
        };

        let measured = points(self.shown.states());
        let values = || measured.iter().map(|&(_, value)| value);
        let low = values().fold(f64::INFINITY, f64::min);
        let high = values().fold(f64::NEG_INFINITY, f64::max);
        let margin = CHART_MARGIN * (high - low);

        let mut chart = Chart::new(time_label(self.dt), name)
            .y_range(low - margin, high + margin)
            .trace(Trace::line("Measured", measured).color(Color::Black));
        for contender in &self.contenders {
            if contender.request.is_some()
                && let Some(run) = &contender.shown_run
            {
                let line = Trace::line(contender.name.as_str(), points(run));
                chart = chart.trace(line.color(contender.color()).dashed());
            }
        }
        chart
    }
}

impl Contender {
    /// The RMSE of each state, `steps` ahead.
    pub(super) fn ahead(&self, steps: usize) -> Option<&Vec<f64>> {
        self.rmse_by_horizon.as_ref()?.get(steps.checked_sub(1)?)
    }

    fn error_curve(&self, state: usize) -> Option<Trace> {
        let errors = self.rmse_by_horizon.as_ref()?;
        let point = |k: usize| ((k + 1) as f64, errors[k][state]);
        let points = (0..errors.len()).map(point);

        let trace = match errors.len() {
            1 => Trace::markers(self.name.as_str(), points),
            _ => Trace::line(self.name.as_str(), points),
        };
        Some(trace.color(self.color()))
    }

    fn color(&self) -> Color {
        match self.request.as_ref().map(|request| request.model) {
            Some(Family::Markov) => Color::Red,
            Some(Family::Linear) => Color::Blue,
            Some(Family::Bilinear) => Color::Green,
            Some(_) => Color::Purple,
            None => Color::Grey,
        }
    }
}
