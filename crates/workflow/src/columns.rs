//! Settings that pick some of a model's own columns.

use crate::Error;

/// The places in `own` of the columns that `setting` names. Capitals and outer spaces matter only
/// where they tell two names apart.
pub(crate) fn find(
    setting: &'static str,
    names: &[String],
    own: &[String],
) -> Result<Vec<usize>, Error> {
    let mut places = Vec::with_capacity(names.len());
    for name in names {
        let exactly = own.iter().position(|own| own == name);
        let loosely = || (own.iter()).position(|own| own.trim().eq_ignore_ascii_case(name.trim()));
        let Some(place) = exactly.or_else(loosely) else {
            return Err(Error::UnknownColumn {
                setting,
                name: name.clone(),
                own: own.to_vec(),
            });
        };
        if !places.contains(&place) {
            places.push(place);
        }
    }
    Ok(places)
}
