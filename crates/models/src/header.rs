//! The two fields with which every liftline file says what it is.

use serde::Deserialize;

#[derive(Deserialize)]
struct Header {
    format: String,
    version: u64,
}

/// The format version of the JSON `text`, or the reason why it is not a file of `format`.
///
/// Read it before the rest, so that a later version is named as such and not as malformed.
pub fn format_version(text: &str, format: &str) -> Result<u64, String> {
    let header: Header = serde_json::from_str(text).map_err(|error| error.to_string())?;
    if header.format != format {
        return Err(format!("its \"format\" is not \"{format}\""));
    }
    Ok(header.version)
}
