//! Tests of the public interface, made by reading the SVG and HTML back.

mod axes;
mod figures;
mod lines;
mod properties;
mod reports;
mod svg;
