//! Points and rectangles, in pixels from the top left of the figure.

pub(crate) type Point = [f64; 2];

#[derive(Clone, Copy, Debug)]
pub(crate) struct Rect {
    pub left: f64,
    pub top: f64,
    pub width: f64,
    pub height: f64,
}

impl Rect {
    pub(crate) fn right(self) -> f64 {
        self.left + self.width
    }

    pub(crate) fn bottom(self) -> f64 {
        self.top + self.height
    }

    pub(crate) fn centre(self) -> Point {
        [self.left + self.width / 2.0, self.top + self.height / 2.0]
    }

    pub(crate) fn contains(self, [x, y]: Point) -> bool {
        (self.left..=self.right()).contains(&x) && (self.top..=self.bottom()).contains(&y)
    }

    /// A rectangle of another size with the same centre.
    pub(crate) fn resized(self, width: f64, height: f64) -> Self {
        let [x, y] = self.centre();
        Self {
            left: x - width / 2.0,
            top: y - height / 2.0,
            width,
            height,
        }
    }
}

/// The point `fraction` of the way from `start` to `end`.
pub(crate) fn between(start: Point, end: Point, fraction: f64) -> Point {
    [0, 1].map(|axis| start[axis] + fraction * (end[axis] - start[axis]))
}

pub(crate) fn distance(start: Point, end: Point) -> f64 {
    ((end[0] - start[0]).powi(2) + (end[1] - start[1]).powi(2)).sqrt()
}
