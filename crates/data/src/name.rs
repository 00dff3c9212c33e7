//! The unit in the name of a column.

/// Splits `Level (m)`, `Level [m]` or `Level / m` into the name and the unit.
pub(crate) fn split_unit(name: &str) -> (&str, Option<&str>) {
    let bracketed = |open, close| {
        let inner = name.strip_suffix(close)?;
        let mut depth = 1;
        let start = inner.rfind(|c| {
            depth += i32::from(c == close) - i32::from(c == open);
            depth == 0
        })?;
        Some((&inner[..start], &inner[start + 1..]))
    };
    match bracketed('(', ')')
        .or_else(|| bracketed('[', ']'))
        .or_else(|| name.split_once(" / "))
    {
        Some((bare, unit)) if !bare.trim().is_empty() => (bare.trim_end(), Some(unit.trim())),
        _ => (name, None),
    }
}
