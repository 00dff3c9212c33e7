//! Reading a drawing back. Coordinates are the drawing's own: tenths of a pixel.

use liftline_plot::{Chart, Figure};
use roxmltree::{Document, Node, ParsingOptions};

pub(crate) fn draw(chart: Chart) -> String {
    Figure::new([chart]).to_svg().unwrap()
}

pub(crate) fn parse(markup: &str) -> Document<'_> {
    let options = ParsingOptions {
        allow_dtd: true,
        ..ParsingOptions::default()
    };
    Document::parse_with_options(markup, options).unwrap()
}

pub(crate) fn texts(markup: &str, tag: &str) -> Vec<String> {
    let document = parse(markup);
    let nodes = document.descendants().filter(|node| node.has_tag_name(tag));
    nodes
        .map(|node| node.text().unwrap_or("").trim().to_owned())
        .collect()
}

/// The y tick labels of a chart whose x axis has no note.
pub(crate) fn y_ticks(svg: &str) -> Vec<String> {
    let document = parse(svg);
    let nodes = document
        .descendants()
        .filter(|node| node.attribute("text-anchor") == Some("end"));
    nodes
        .map(|node| node.text().unwrap().trim().to_owned())
        .collect()
}

/// The left, top, right and bottom of the first frame.
pub(crate) fn frame(svg: &str) -> [i32; 4] {
    let document = parse(svg);
    let is_frame = |node: &Node| node.has_tag_name("rect") && node.has_attribute("x");
    let rect = document.descendants().find(is_frame).unwrap();
    let [x, y, width, height] =
        ["x", "y", "width", "height"].map(|name| rect.attribute(name).unwrap().parse().unwrap());
    [x, y, x + width, y + height]
}

/// The unbroken runs of every line, legend samples included.
pub(crate) fn runs(svg: &str) -> Vec<Vec<(i32, i32)>> {
    let point = |pair: &str| {
        let (x, y) = pair.split_once(',').unwrap();
        (x.parse().unwrap(), y.parse().unwrap())
    };
    parse(svg)
        .descendants()
        .filter(|node| node.attribute("class") == Some("line"))
        .flat_map(|group| group.children().filter_map(|node| node.attribute("points")))
        .map(|points| points.split_whitespace().map(point).collect())
        .collect()
}
