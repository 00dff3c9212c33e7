//! Numbers for tables.

/// Formats `value` to about four significant digits, without trailing zeros.
///
/// Magnitudes from 0.001 up to a million are written in full and the others with an exponent.
///
/// ```
/// use liftline_plot::format_number;
///
/// assert_eq!(format_number(12.3456), "12.35");
/// assert_eq!(format_number(-0.000025), "-2.5e-5");
/// ```
pub fn format_number(value: f64) -> String {
    if value == 0.0 {
        return "0".to_owned();
    }
    // The exponent is read after rounding, which can carry into the next decade.
    let scientific = format!("{value:.3e}");
    let Some((mantissa, exponent)) = scientific.split_once('e') else {
        return scientific;
    };
    match exponent.parse::<i32>() {
        Ok(exponent @ -3..=5) => {
            let decimals = (3 - exponent).max(0) as usize;
            without_trailing_zeros(&format!("{value:.decimals$}")).to_owned()
        }
        _ => format!("{}e{exponent}", without_trailing_zeros(mantissa)),
    }
}

fn without_trailing_zeros(number: &str) -> &str {
    if number.contains('.') {
        number.trim_end_matches('0').trim_end_matches('.')
    } else {
        number
    }
}
