//! What a controller needs to live in a real loop.

use crate::{Controller, Error, Status};

/// A [`Controller`] that keeps an estimate of its plant. It goes on when a sensor is silent, and
/// can be told that another input was applied than the one that it gave.
pub trait OutputFeedback: Controller {
    /// Like [`Controller::control_into`], where `None` is a sensor with no reading this period.
    ///
    /// The estimate stands in for such a reading. Without one, the last input is held.
    fn control_from(
        &mut self,
        readings: &[Option<f64>],
        input: &mut [f64],
    ) -> Result<Status, Error>;

    /// Says which input really reached the plant in the last period, as in manual mode or under an
    /// override. The estimate and the rate limits then go on from that one.
    ///
    /// Before the first period, it is the input under which the plant has been running.
    fn set_applied(&mut self, input: &[f64]) -> Result<(), Error>;

    /// The estimate of the measured states as of the last period, without the sensors' noise as
    /// far as the controller knows it. It is `None` until there has been a reading.
    fn estimate(&self) -> Option<&[f64]>;
}
