pub(crate) const FILES: [&str; 1] = ["{}"];
