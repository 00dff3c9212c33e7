//! MATLAB's `-v7.3` files, which are HDF5 with a class on each object.
//!
//! A struct is a group. A cell, and each field of a struct array, holds references to the objects
//! in the group `#refs#`. The axes of every array are in reverse order.

use std::{collections::HashMap, rc::Rc};

use hdf5_reader::{
    Attribute, ByteOrder, Dataset, Datatype, Hdf5File, OpenOptions, group::Group,
    reference::read_object_references,
};

use super::{
    element::{Element, Kind},
    matrix::Matrix,
    nested::{self, Elements, Value},
    variables::{self, Variables},
};
use crate::{Error, MAX_UNPACKED_BYTES, Result};

const CLASS: &str = "MATLAB_class";
const NUMERIC_CLASSES: [&str; 11] = [
    "double", "single", "logical", "int8", "int16", "int32", "int64", "uint8", "uint16", "uint32",
    "uint64",
];

pub(crate) fn read(file: &str, bytes: Vec<u8>) -> Result<Variables> {
    let damaged = |cause| Error::damaged(file, format_args!("-v7.3: {cause}"));
    let options = OpenOptions::default()
        .with_chunk_cache_bytes(0)
        .with_max_chunk_bytes(MAX_UNPACKED_BYTES as usize);
    let hdf5 = Hdf5File::from_vec_with_options(bytes, options).map_err(damaged)?;
    let root = hdf5.root_group().map_err(damaged)?;

    let mut referred = HashMap::new();
    let objects = members(file, &root)?;
    for object in &objects {
        if let (Object::Group(group), "#refs#") = (object, object.name()) {
            for object in members(file, group)? {
                referred.insert(object.address(), Rc::new(object));
            }
        }
    }
    let mut reader = Reader {
        file,
        referred,
        offset_size: root.offset_size(),
        allowance: MAX_UNPACKED_BYTES,
        values: 0,
    };

    let mut variables = Variables::default();
    for object in objects {
        if !object.name().starts_with('#') {
            nested::add(
                file,
                object.name(),
                reader.value(&object, 0)?,
                &mut variables,
            )?;
        }
    }
    Ok(variables)
}

enum Object {
    Group(Group),
    Dataset(Box<Dataset>),
}

impl Object {
    fn name(&self) -> &str {
        match self {
            Self::Group(group) => group.name(),
            Self::Dataset(dataset) => dataset.name(),
        }
    }

    fn address(&self) -> u64 {
        match self {
            Self::Group(group) => group.address(),
            Self::Dataset(dataset) => dataset.address(),
        }
    }

    fn attribute(&self, file: &str, name: &str) -> Result<Option<Attribute>> {
        let attributes = match self {
            Self::Group(group) => group.attributes(),
            Self::Dataset(dataset) => Ok(dataset.attributes()),
        };
        let attributes = attributes.map_err(|cause| Error::damaged(file, cause))?;
        Ok(attributes.into_iter().find(|own| own.name == name))
    }

    fn class(&self, file: &str) -> Result<Option<String>> {
        let class = self.attribute(file, CLASS)?.map(|own| own.read_string());
        (class.transpose()).map_err(|cause| Error::damaged(file, cause))
    }
}

/// The members of `group`, by name.
fn members(file: &str, group: &Group) -> Result<Vec<Object>> {
    let (groups, datasets) = (group.members()).map_err(|cause| Error::damaged(file, cause))?;
    let datasets = datasets.into_iter().map(Box::new).map(Object::Dataset);
    let mut objects: Vec<_> = groups
        .into_iter()
        .map(Object::Group)
        .chain(datasets)
        .collect();
    objects.sort_by(|a, b| a.name().cmp(b.name()));
    Ok(objects)
}

fn lengths_of(dataset: &Dataset) -> Vec<usize> {
    dataset.shape().iter().rev().map(|&n| n as usize).collect()
}

struct Reader<'a> {
    file: &'a str,
    /// The objects that references lead to, by address.
    referred: HashMap<u64, Rc<Object>>,
    offset_size: u8,
    /// The bytes that may still be unpacked, and the values so far.
    allowance: u64,
    values: usize,
}

impl Reader<'_> {
    fn value(&mut self, object: &Object, depth: usize) -> Result<Value> {
        variables::count_matrices(self.file, &mut self.values, 1)?;
        if depth > nested::MAX_DEPTH {
            return Ok(Value::Other(variables::TOO_DEEP));
        }
        if object.attribute(self.file, "MATLAB_empty")?.is_some() {
            return Ok(Value::Matrix(Matrix::empty()));
        }

        match (object, object.class(self.file)?.as_deref().unwrap_or("")) {
            (Object::Group(group), "struct") => self.fields(group, depth),
            (Object::Dataset(cell), "cell") => Ok(Value::Cell(self.elements(cell, depth)?)),
            (_, "char") => Ok(Value::Other(variables::TEXT)),
            (_, class) if !NUMERIC_CLASSES.contains(&class) => Ok(Value::Other(variables::OBJECT)),
            (Object::Group(_), _) => Ok(Value::Other(variables::SPARSE)),
            (Object::Dataset(dataset), _) => self.matrix(dataset),
        }
    }

    fn fields(&mut self, group: &Group, depth: usize) -> Result<Value> {
        let mut fields = Vec::new();
        for field in members(self.file, group)? {
            // The field of a struct array has no class of its own.
            let values = match &field {
                Object::Dataset(all) if field.class(self.file)?.is_none() => {
                    self.elements(all, depth)?
                }
                _ => Elements {
                    values: vec![self.value(&field, depth + 1)?],
                    rows: 1,
                },
            };
            fields.push((field.name().to_owned(), values));
        }
        Ok(Value::Struct(fields))
    }

    /// The values that the references in `dataset` lead to.
    fn elements(&mut self, dataset: &Dataset, depth: usize) -> Result<Elements> {
        let addresses = read_object_references(&self.bytes(dataset)?, self.offset_size);
        let mut elements = Elements::new(&lengths_of(dataset));
        for address in addresses.map_err(|cause| Error::damaged(self.file, cause))? {
            let object = self.referred.get(&address).cloned();
            let object =
                object.ok_or_else(|| Error::damaged(self.file, "a reference is broken"))?;
            elements.values.push(self.value(&object, depth + 1)?);
        }
        Ok(elements)
    }

    fn matrix(&mut self, dataset: &Dataset) -> Result<Value> {
        let (kind, size, order) = match *dataset.dtype() {
            Datatype::FloatingPoint { size, byte_order } => (Kind::Float, size, byte_order),
            Datatype::FixedPoint {
                size,
                signed,
                byte_order,
            } => (
                if signed { Kind::Signed } else { Kind::Unsigned },
                size,
                byte_order,
            ),
            _ => return Ok(Value::Other(variables::COMPLEX)),
        };
        let Some(shape) = variables::matrix_shape(&lengths_of(dataset)) else {
            return Ok(Value::Other(variables::TOO_MANY_DIMENSIONS));
        };

        let element = Element::new(kind, size.into(), order == ByteOrder::BigEndian);
        let element = element.ok_or_else(|| Error::damaged(self.file, "an unknown type"))?;
        let bytes = Rc::new(self.bytes(dataset)?);
        Ok(Value::Matrix(Matrix::by_columns(bytes, element, 0, shape)))
    }

    /// The contents of `dataset`. Their size is checked before they are unpacked.
    fn bytes(&mut self, dataset: &Dataset) -> Result<Vec<u8>> {
        let damaged = |cause| Error::damaged(self.file, cause);
        let size = dataset.raw_byte_len().map_err(damaged)? as u64;
        self.allowance = (self.allowance.checked_sub(size)).ok_or_else(|| Error::TooLarge {
            file: self.file.to_owned(),
        })?;
        dataset.read_raw_bytes().map_err(damaged)
    }
}
