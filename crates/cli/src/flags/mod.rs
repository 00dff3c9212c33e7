//! The flags that several commands share, and their translation into requests.

pub(crate) mod data;
pub(crate) mod model;
pub(crate) mod plant;
pub(crate) mod values;

use liftline_workflow::Spelling;

/// The words in which the command spells a remedy.
pub(crate) struct Flags;

impl Spelling for Flags {
    fn setting(&self, field: &str) -> String {
        format!("--{}", field.replace('_', "-"))
    }

    fn job(&self, function: &str) -> String {
        format!("`liftline {function}`")
    }
}

/// Words of a command line, as a POSIX shell needs them.
#[derive(Default)]
pub(crate) struct CommandLine {
    words: Vec<String>,
}

impl CommandLine {
    pub(crate) fn word(&mut self, word: &str) {
        let is_plain = |c: char| c.is_alphanumeric() || "_-+.,:/".contains(c);
        if !word.is_empty() && word.chars().all(is_plain) {
            self.words.push(word.to_owned());
        } else {
            self.words
                .push(format!("'{}'", word.replace('\'', r"'\''")));
        }
    }

    pub(crate) fn flag(&mut self, flag: &str, value: impl ToString) {
        self.word(flag);
        self.word(&value.to_string());
    }

    pub(crate) fn optional(&mut self, flag: &str, value: Option<impl ToString>) {
        if let Some(value) = value {
            self.flag(flag, value);
        }
    }

    /// A flag with values separated by commas, if there are any.
    pub(crate) fn list(&mut self, flag: &str, values: &[impl ToString]) {
        if !values.is_empty() {
            let values: Vec<String> = values.iter().map(ToString::to_string).collect();
            self.flag(flag, values.join(","));
        }
    }

    pub(crate) fn finish(self) -> String {
        self.words.join(" ")
    }
}
