//! The passes over the chosen data.

use anyhow::Result;
use liftline_calibration::{Moments, Sketch};
use liftline_data::{Piece, Selection, Source, Summary};
use liftline_dynamics::{Episode, Transitions};
use liftline_models::Embedder;

use crate::output;

/// The numbers that stay in memory while a larger log streams, and the most that are ever held.
pub(crate) const SKETCH: usize = 1 << 21;
pub(crate) const WHOLE: usize = 1 << 28;
/// Transitions join the moments about this many numbers at a time.
const BATCH: usize = 1 << 18;

pub(crate) struct Data {
    pub(crate) source: Source,
    pub(crate) selection: Selection,
}

/// What a first pass keeps.
pub(crate) struct Loaded {
    pub(crate) episodes: Vec<Episode>,
    /// Whether the episodes are all of the data, and not a sketch of it.
    pub(crate) whole: bool,
    pub(crate) summary: Summary,
}

/// An episode, and where its rows came from.
pub(crate) struct Record {
    pub(crate) episode: Episode,
    pub(crate) first_row: usize,
    pub(crate) times: Option<Vec<f64>>,
}

fn transitions(piece: &Piece) -> Result<Option<Transitions>> {
    let Piece { episode, next, .. } = piece;
    Ok(next
        .clone()
        .map(|next| Transitions::new(episode.states().clone(), episode.inputs().clone(), next))
        .transpose()?)
}

impl Data {
    fn scan(
        &self,
        label: &'static str,
        mut visit: impl FnMut(Piece) -> Result<()>,
    ) -> Result<Summary> {
        let bar = output::progress(label, self.source.size());
        self.source.scan(&self.selection, |piece| {
            bar.set_position(piece.bytes_read);
            visit(piece)
        })
    }

    /// The first pass, which also says what it set aside. An independent transition is an episode.
    fn read(&self, mut visit: impl FnMut(Record, bool) -> Result<()>) -> Result<Summary> {
        let summary = self.scan("reading", |piece| match transitions(&piece)? {
            Some(samples) => {
                let mut rows = samples.to_episodes()?.into_iter().zip(piece.first_row..);
                rows.try_for_each(|(episode, first_row)| {
                    visit(
                        Record {
                            episode,
                            first_row,
                            times: None,
                        },
                        false,
                    )
                })
            }
            None => visit(
                Record {
                    episode: piece.episode,
                    first_row: piece.first_row,
                    times: piece.times,
                },
                piece.continues,
            ),
        })?;
        summary.notes.iter().for_each(output::warn);
        Ok(summary)
    }

    /// Keeps about `capacity` numbers of the data.
    pub(crate) fn load(&self, capacity: usize) -> Result<Loaded> {
        let mut sketch = Sketch::new(capacity);
        let summary =
            self.read(|record, continues| Ok(sketch.push(&record.episode, continues)?))?;
        Ok(Loaded {
            whole: sketch.is_whole(),
            episodes: sketch.into_episodes()?,
            summary,
        })
    }

    /// Keeps all of the data, with its row numbers and times.
    pub(crate) fn records(&self) -> Result<(Vec<Record>, Summary)> {
        let (mut records, mut values) = (Vec::<Record>::new(), 0);
        let summary = self.read(|record, continues| {
            values += 32
                + record.episode.len()
                    * (self.selection.states.len() + self.selection.inputs.len() + 1);
            anyhow::ensure!(
                values <= WHOLE,
                "the data is past the limit of 2 GiB in memory; take a part of it with --rows"
            );
            let Some(last) = records.last_mut().filter(|_| continues) else {
                records.push(record);
                return Ok(());
            };
            last.times
                .iter_mut()
                .zip(record.times)
                .for_each(|(times, more)| times.extend(more));
            Ok(last.episode.append(&record.episode)?)
        })?;
        Ok((records, summary))
    }

    /// A further pass, which adds every transition to `moments`.
    pub(crate) fn stream(&self, moments: &mut Moments) -> Result<()> {
        let (mut embedder, mut batch) = (
            Embedder::new(moments.structure().delays()),
            None::<Transitions>,
        );
        self.scan("fitting", |piece| {
            let samples = transitions(&piece)?
                .map_or_else(|| embedder.push(&piece.episode, piece.continues), Ok)?;
            match &mut batch {
                Some(batch) => batch.append(&samples)?,
                None => batch = Some(samples),
            }
            Ok(batch
                .take_if(|batch| batch.states().as_flat().len() >= BATCH)
                .map_or(Ok(()), |full| moments.add(&full))?)
        })?;
        Ok(batch.map_or(Ok(()), |rest| moments.add(&rest))?)
    }
}
