//! Reading on a thread of its own, ahead of the work on what was read.

use std::sync::mpsc::sync_channel;
use std::thread;

use crate::Error;

/// The thread hands over at least this many numbers at a time.
const HANDOVER_VALUES: usize = 1 << 16;
/// It is about this many numbers ahead, or one item if that has more.
const VALUES_AHEAD: usize = 1 << 20;
/// What an item costs in memory beside its rows, counted in numbers.
const ITEM_OVERHEAD: usize = 32;

/// Where a reader delivers each item, with the count of the numbers in it.
pub(super) type Deliver<'a, T> = &'a mut dyn FnMut(T, usize) -> Result<(), Error>;

/// Runs `read`, and has `visit` work on the items that it delivers, in their order. An item
/// has about `item_values` numbers.
pub(super) fn read_ahead<T: Send, R: Send>(
    item_values: usize,
    read: impl FnOnce(Deliver<'_, T>) -> Result<R, Error> + Send,
    mut visit: impl FnMut(T) -> Result<(), Error>,
) -> Result<R, Error> {
    if rayon::current_num_threads() == 1 {
        return read(&mut |item, _| visit(item));
    }

    let handovers_ahead = VALUES_AHEAD.div_ceil(item_values.max(HANDOVER_VALUES));
    let (sender, handovers) = sync_channel::<Vec<T>>(handovers_ahead);
    let read = move || {
        // The visitor hangs up if it fails, and its own error is then the one that counts.
        let hand_over = |items| sender.send(items).map_err(|_| Error::Cancelled);
        let mut items = Vec::new();
        let mut waiting_values = 0;
        let result = read(&mut |item, values| {
            items.push(item);
            waiting_values += ITEM_OVERHEAD + values;
            if waiting_values < HANDOVER_VALUES {
                return Ok(());
            }
            waiting_values = 0;
            hand_over(std::mem::take(&mut items))
        })?;
        hand_over(items)?;
        Ok(result)
    };

    thread::scope(|scope| {
        let reader = scope.spawn(read);
        handovers.into_iter().flatten().try_for_each(&mut visit)?;
        (reader.join()).unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })
}
