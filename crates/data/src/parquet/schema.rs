//! The columns of one Parquet file, as the frame that it was saved from had them.

use std::collections::HashMap;

use parquet::{file::metadata::ParquetMetaData, schema::types::ColumnDescriptor};

use super::{
    Part,
    arrow::{self, ArrowTypes},
    leaf::Leaf,
    meaning::{Cell, Meaning},
    pages,
    pandas::{self, Level},
};
use crate::{Error, MAX_COLUMNS, PassedOver, Result, cells::Kind, header::Header};

/// A longer list is an image or a spectrum, and gives no columns.
const MAX_LIST_LENGTH: usize = 1024;
/// Text that takes more bytes than this in a row, beside its headers, is no time stamp.
const STAMP_BYTES: i64 = 128;
const HEADER_BYTES: i64 = 1 << 14;

/// Where the cells of a column come from.
pub(super) enum Origin {
    Stored {
        leaf: usize,
        entry: usize,
    },
    /// The name of the file's folder.
    Partition(Cell),
    /// An index that counts in even steps.
    Range {
        start: i64,
        step: i64,
    },
}

pub(super) struct Column {
    label: String,
    /// The name that the file gives it, if it is stored.
    stored_name: Option<String>,
    pub kind: Kind,
    pub origin: Origin,
}

#[derive(Default)]
pub(super) struct Schema {
    pub columns: Vec<Column>,
    pub leaves: Vec<Leaf>,
    /// The columns that are the levels of the index.
    levels: Vec<usize>,
    passed_over: Vec<PassedOver>,
}

impl Schema {
    /// The plain columns come first, then the entries of lists, and then what is not stored.
    pub(super) fn read(part: &Part, metadata: &ParquetMetaData) -> Result<Self> {
        let file = &part.name;
        let recorded = |key: &str| {
            let mut pairs = metadata.file_metadata().key_value_metadata()?.iter();
            pairs.find(|pair| pair.key == key)?.value.as_deref()
        };
        let types = recorded(arrow::KEY).map_or(Some(ArrowTypes::default()), ArrowTypes::parse);
        let types = types.ok_or_else(|| Error::damaged(file, "its Arrow schema cannot be read"))?;
        let frame: pandas::Frame = serde_json::from_str(recorded(pandas::KEY).unwrap_or("{}"))
            .map_err(|cause| Error::damaged(file, format_args!("pandas' record: {cause}")))?;

        let mut schema = Self::default();
        schema.add_stored(file, metadata, &types, &frame)?;
        schema.add_index(&frame, metadata.file_metadata().num_rows());
        for (key, value) in &part.partitions {
            // Polars stores such a column in the file too.
            if schema.columns.iter().all(|column| column.label != *key) {
                let cell = Cell::Text(value.as_str().into());
                schema.add_unstored(key.clone(), Kind::Text, Origin::Partition(cell));
            }
        }
        Ok(schema)
    }

    pub(super) fn header(&self) -> Header {
        let labels: Vec<String> = self.columns.iter().map(|own| own.label.clone()).collect();
        let with_kind = |&level: &usize| (level, self.columns[level].kind);
        let levels: Vec<_> = self.levels.iter().map(with_kind).collect();

        let mut header = Header::of_frame(&labels, &levels);
        header.passed_over.clone_from(&self.passed_over);
        for (place, column) in self.columns.iter().enumerate() {
            let alias = (column.stored_name.clone()).filter(|name| *name != header.names()[place]);
            header.aliases.extend(alias.map(|name| (place, name)));
        }
        header
    }

    /// The place of a column that is like `other`, which is of another file and is at `usual` there.
    pub(super) fn place_of(&self, other: &Column, usual: usize) -> Option<usize> {
        let is_like = |&place: &usize| {
            self.columns.get(place).is_some_and(|own| {
                own.label == other.label && own.kind.time_unit() == other.kind.time_unit()
            })
        };
        [usual]
            .into_iter()
            .chain(0..self.columns.len())
            .find(is_like)
    }

    fn add_stored(
        &mut self,
        file: &str,
        metadata: &ParquetMetaData,
        types: &ArrowTypes,
        frame: &pandas::Frame,
    ) -> Result<()> {
        let of_pandas: HashMap<&str, &pandas::Column> = (frame.columns.iter())
            .filter_map(|column| Some((column.stored_name()?, column)))
            .collect();
        let descriptions = metadata.file_metadata().schema_descr().columns();
        let mut descriptions: Vec<_> = descriptions.iter().enumerate().collect();
        descriptions.sort_by_key(|(_, description)| description.max_rep_level());

        for (place, description) in descriptions {
            let Some((name, width)) = name_and_width(description, place, metadata, types) else {
                let name = description.path().parts().first().cloned();
                self.passed_over.push(PassedOver {
                    name: name.unwrap_or_default(),
                    reason: "a list in each row",
                });
                continue;
            };
            if self.columns.len() + width > MAX_COLUMNS {
                let file = file.to_owned();
                return Err(Error::TooManyColumns { file });
            }

            // Parquet has no type for durations, so they are stored as plain whole numbers.
            let recorded = of_pandas.get(name.as_str());
            let mut meaning = Meaning::of(description);
            if meaning == Meaning::Themselves {
                let duration = types.durations.get(&name).copied().map(Meaning::Time);
                meaning = duration.or_else(|| recorded?.meaning()).unwrap_or(meaning);
            }
            let kind = match meaning.kind() {
                Kind::Text if !may_hold_stamps(metadata, place) => Kind::Bulk,
                kind => kind,
            };

            let label = recorded.map_or(name.clone(), |column| frame.label(column));
            let is_list = description.max_rep_level() > 0;
            let leaf = self.leaves.len();
            self.leaves
                .push(Leaf::new(place, description, meaning, width));
            self.columns.extend((0..width).map(|entry| Column {
                label: match is_list {
                    true => format!("{label}_{}", entry + 1),
                    false => label.clone(),
                },
                stored_name: (width == 1).then(|| name.clone()),
                kind,
                origin: Origin::Stored { leaf, entry },
            }));
        }
        Ok(())
    }

    fn add_index(&mut self, frame: &pandas::Frame, rows: i64) {
        for level in &frame.index_columns {
            match *level {
                Level::Stored(ref name) => {
                    let is_it = |column: &Column| column.stored_name.as_ref() == Some(name);
                    self.levels.extend(self.columns.iter().position(is_it));
                }
                Level::Range {
                    ref name,
                    start,
                    stop,
                    step,
                } => {
                    // Each file of a folder may have the record of the whole frame.
                    let span = i128::from(stop) - i128::from(start);
                    let length = (span + i128::from(step - step.signum())).checked_div(step.into());
                    let label = pandas::text_of(name);
                    if !label.is_empty() && length == Some(rows.into()) {
                        self.levels.push(self.columns.len());
                        self.add_unstored(label, Kind::Numbers, Origin::Range { start, step });
                    }
                }
            }
        }
    }

    fn add_unstored(&mut self, label: String, kind: Kind, origin: Origin) {
        self.columns.push(Column {
            label,
            stored_name: None,
            kind,
            origin,
        });
    }
}

/// The name of the stored column at `place`, and the number of its values in a row. `None` for lists
/// that make no matrix.
fn name_and_width(
    description: &ColumnDescriptor,
    place: usize,
    metadata: &ParquetMetaData,
    types: &ArrowTypes,
) -> Option<(String, usize)> {
    let path: Vec<&str> = description.path().parts().iter().map(|s| &**s).collect();
    let name = match (description.max_rep_level(), &path[..]) {
        (0, _) => return Some((path.join("."), 1)),
        (1, [name @ .., "list" | "bag", _] | [name @ .., "array"] | name @ [_]) => name.join("."),
        _ => return None,
    };

    // Without a declared length, the mean one is that of all lists if they have one in common. A
    // missing list counts as one value, so it is rounded up.
    let mean_length = || {
        let groups = metadata.row_groups().iter();
        let values: f64 = groups
            .map(|own| own.column(place).num_values() as f64)
            .sum();
        let rows = metadata.file_metadata().num_rows() as f64;
        Some((values / rows).ceil() as usize).filter(|&length| length > 1)
    };
    let width = types
        .list_lengths
        .get(&name)
        .copied()
        .or_else(mean_length)?;
    (1..=MAX_LIST_LENGTH)
        .contains(&width)
        .then_some((name, width))
}

/// Whether the sizes that the file records of a column of text leave it worth a look.
fn may_hold_stamps(metadata: &ParquetMetaData, place: usize) -> bool {
    metadata.row_groups().iter().all(|group| {
        let chunk = group.column(place);
        let most = group.num_rows().saturating_mul(STAMP_BYTES);
        chunk.uncompressed_size() <= most.saturating_add(HEADER_BYTES) && pages::can_unpack(chunk)
    })
}
