//! A law with the feedback around it, as its users see it.

use liftline_dynamics::{self as dynamics, OutputFeedback, Status};

use crate::{Feedback, Period, State};

/// A controller that is a design and a state. The [front page](crate) has an example.
pub trait Loop: OutputFeedback {
    /// Takes in all that `period` brings, and writes the input to apply. Where the last input is
    /// held, the status is `Stalled`.
    ///
    /// # Errors
    /// If any part of the period has the wrong length or is not finite. The controller is then
    /// unchanged.
    fn pass(&mut self, period: Period<'_>, input: &mut [f64]) -> Result<Status, dynamics::Error>;

    /// All that has changed since the controller was made.
    fn state(&self) -> State;

    /// Goes on from the `state` of a controller that was made in the same way. It has no plan to
    /// show until its next period.
    ///
    /// # Errors
    /// If the state has other sizes than its own. The controller is then unchanged.
    fn resume(&mut self, state: &State) -> Result<(), dynamics::Error>;

    #[doc(hidden)]
    fn feedback(&self) -> &Feedback;

    #[doc(hidden)]
    fn feedback_mut(&mut self) -> &mut Feedback;
}

/// Makes a [`Loop`] of a struct whose fields `feedback` and `law` are those two.
#[doc(hidden)]
#[macro_export]
macro_rules! impl_loop {
    ($controller:ty $(where $system:ident: $bound:path)?) => {
        const _: () = {
            use $crate::dynamics::{Controller, Error, OutputFeedback, Status};
            use $crate::{Feedback, Loop, Period, Readings, State};

            impl$(<$system: $bound>)? Loop for $controller {
                #[inline]
                fn pass(&mut self, period: Period<'_>, input: &mut [f64]) -> Result<Status, Error> {
                    self.feedback.step(&mut self.law, period, input)
                }

                fn state(&self) -> State {
                    self.feedback.state(&self.law)
                }

                fn resume(&mut self, state: &State) -> Result<(), Error> {
                    self.feedback.resume(&mut self.law, state)
                }

                fn feedback(&self) -> &Feedback {
                    &self.feedback
                }

                fn feedback_mut(&mut self) -> &mut Feedback {
                    &mut self.feedback
                }
            }

            impl$(<$system: $bound>)? Controller for $controller {
                fn state_dim(&self) -> usize {
                    self.feedback.situation().sensing.outputs
                }

                fn input_dim(&self) -> usize {
                    self.feedback.situation().previous.len()
                }

                fn control_into(&mut self, state: &[f64], input: &mut [f64]) -> Result<Status, Error> {
                    self.pass(Period::new(Readings::All(state)), input)
                }

                fn fallback_into(&mut self, input: &mut [f64]) -> Result<(), Error> {
                    self.pass(Period::new(Readings::Unusable), input).map(drop)
                }

                fn reset(&mut self) {
                    self.feedback.reset(&mut self.law);
                }
            }

            impl$(<$system: $bound>)? OutputFeedback for $controller {
                fn control_from(
                    &mut self,
                    readings: &[Option<f64>],
                    input: &mut [f64],
                ) -> Result<Status, Error> {
                    self.pass(Period::new(Readings::Partial(readings)), input)
                }

                fn set_applied(&mut self, input: &[f64]) -> Result<(), Error> {
                    let mut news = Period::default();
                    news.applied = Some(input);
                    self.feedback.tell(news)
                }

                fn estimate(&self) -> Option<&[f64]> {
                    self.feedback.estimate()
                }
            }
        };
    };
}
