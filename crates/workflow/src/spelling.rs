//! How a front end names its settings, so that a remedy reads right in each.

use liftline_plot::format_number;

/// The words of a front end: flags in a command, keywords in Python, fields in Rust.
///
/// ```
/// use liftline_workflow::{Notice, Spelling};
///
/// struct Keywords;
///
/// impl Spelling for Keywords {
///     fn setting(&self, field: &str) -> String {
///         format!("{field}=")
///     }
///
///     fn job(&self, function: &str) -> String {
///         format!("liftline.{function}()")
///     }
/// }
///
/// let remedy = Notice::DelaysWouldHelp.remedy(&Keywords);
/// assert_eq!(remedy.as_deref(), Some("try delays=, or liftline.tune()"));
/// ```
pub trait Spelling {
    /// The setting that is this field of a request, such as `u_min`.
    fn setting(&self, field: &str) -> String;

    /// The job that is this function of the crate, such as `tune`.
    fn job(&self, function: &str) -> String;

    /// The setting with a value.
    fn assignment(&self, field: &str, value: &str) -> String {
        format!("{} {value}", self.setting(field))
    }
}

/// The spelling of `Display`: the names that Rust code uses.
pub(crate) struct Fields;

impl Spelling for Fields {
    fn setting(&self, field: &str) -> String {
        format!("`{field}`")
    }

    fn job(&self, function: &str) -> String {
        format!("`{function}`")
    }

    fn assignment(&self, field: &str, value: &str) -> String {
        format!("`{field}` = {value}")
    }
}

/// The flags that the messages of `liftline-data` name, each with the values that may follow it.
/// A flag stands before any that begins it.
const FLAGS_OF_READING: [(&str, &[&str]); 13] = [
    ("date_order", &["dmy", "mdy"]),
    ("decimal", &[".", ","]),
    ("delimiter", &[]),
    ("encoding", &[]),
    ("header", &["yes", "no"]),
    ("next", &[]),
    ("resample", &[]),
    ("rows", &[]),
    ("sheet", &[]),
    ("skip_lines", &[]),
    ("states", &[]),
    ("time_unit", &["day"]),
    ("time", &[]),
];

/// A message of `liftline-data`, which names the command's flags, in the `words` of a front end.
pub(crate) fn respelled(message: &impl ToString, words: &dyn Spelling) -> String {
    let mut text = message.to_string();
    for (field, values) in FLAGS_OF_READING {
        let flag = format!("--{}", field.replace('_', "-"));
        for value in values {
            text = text.replace(&format!("{flag} {value}"), &words.assignment(field, value));
        }
        text = text.replace(&flag, &words.setting(field));
    }
    text
}

/// Numbers for a message, rounded and joined by commas.
pub(crate) fn numbers(values: &[f64]) -> String {
    let rounded: Vec<String> = values.iter().map(|&value| format_number(value)).collect();
    rounded.join(", ")
}
