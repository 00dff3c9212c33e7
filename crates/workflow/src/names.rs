use liftline_models::Model;
use serde::Serialize;

/// The names of the states and of the inputs.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Names {
    /// One for each measured state.
    pub states: Vec<String>,
    /// One for each input.
    pub inputs: Vec<String>,
}

impl Names {
    /// The names in a model's file, or numbered ones where it has none.
    pub fn of(model: &Model) -> Self {
        let structure = model.structure();
        let metadata = model.metadata();

        let mut names = Self::numbered(structure.state_dim(), structure.input_dim());
        if !metadata.state_names.is_empty() {
            names.states.clone_from(&metadata.state_names);
        }
        if !metadata.input_names.is_empty() {
            names.inputs.clone_from(&metadata.input_names);
        }
        names
    }

    /// The names of the states with these numbers.
    pub fn of_states(&self, states: &[usize]) -> Vec<String> {
        let names = states.iter().filter_map(|&i| self.states.get(i));
        names.cloned().collect()
    }

    /// `x1, x2, …`, and `u` or `u1, u2, …`.
    pub(crate) fn numbered(states: usize, inputs: usize) -> Self {
        Self {
            states: (1..=states).map(|i| format!("x{i}")).collect(),
            inputs: match inputs {
                1 => vec!["u".to_owned()],
                _ => (1..=inputs).map(|l| format!("u{l}")).collect(),
            },
        }
    }
}
