//! The Gregorian calendar, counted from the start of 1970.

const MONTH_LENGTHS: [i64; 12] = [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];

/// The days to the start of the month that is this many `months` from January 1970.
pub(crate) fn days_to_month(months: i64) -> i64 {
    let (year, month) = (1970 + months.div_euclid(12), months.rem_euclid(12));

    // The number of leap days up to the end of a year.
    let leap_days = |year: i64| year.div_euclid(4) - year.div_euclid(100) + year.div_euclid(400);
    let is_past_february = month >= 2;
    let leaps = leap_days(year - i64::from(!is_past_february)) - leap_days(1969);
    365 * (year - 1970) + MONTH_LENGTHS[..month as usize].iter().sum::<i64>() + leaps
}

/// The year, the month and the day that come this many `days` into 1970 or later.
pub(super) fn date_of(days: i64) -> (i64, i64, i64) {
    let mut months = days / 31;
    while days_to_month(months + 1) <= days {
        months += 1;
    }
    let day = days - days_to_month(months) + 1;
    (1970 + months / 12, months % 12 + 1, day)
}
