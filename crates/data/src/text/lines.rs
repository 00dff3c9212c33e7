//! Reads lines of bounded length that end in LF, CRLF or CR.

use std::{
    io::{self, BufRead},
    rc::Rc,
};

use super::serial::{Serial, Unfinished};
use crate::{Error, MAX_LINE_BYTES, Place, Result};

pub(super) struct Lines<'a, R> {
    pub file: &'a str,
    reader: R,
    /// The number of lines read.
    pub count: usize,
    after_carriage_return: bool,
    /// What [`Self::ahead`] ran into. A reader may report a failure only once.
    failure: Option<io::Error>,
    /// How each line is rewritten, if it comes from a serial monitor.
    pub serial: Option<Rc<Serial>>,
    unfinished: Unfinished,
}

impl<'a, R: BufRead> Lines<'a, R> {
    pub(super) fn new(file: &'a str, reader: R) -> Self {
        Self {
            file,
            reader,
            count: 0,
            after_carriage_return: false,
            failure: None,
            serial: None,
            unfinished: Unfinished::default(),
        }
    }

    /// Appends the next line without its end, and returns whether there was one.
    pub(super) fn append_to(&mut self, line: &mut Vec<u8>) -> Result<bool> {
        let start = line.len();
        let has_line = self.append_as_written(line)?;
        if let Some(serial) = self.serial.as_ref().filter(|_| has_line) {
            let row = serial.rewrite(&line[start..], &mut self.unfinished);
            line.splice(start.., row);
        }
        Ok(has_line)
    }

    fn append_as_written(&mut self, line: &mut Vec<u8>) -> Result<bool> {
        if let Some(cause) = self.failure.take() {
            return Err(Error::io(self.file, cause));
        }

        let start = line.len();
        loop {
            let buffer = self
                .reader
                .fill_buf()
                .map_err(|cause| Error::io(self.file, cause))?;
            if buffer.is_empty() {
                self.count += usize::from(line.len() > start);
                return Ok(line.len() > start);
            }
            if std::mem::take(&mut self.after_carriage_return) && buffer[0] == b'\n' {
                self.reader.consume(1);
                continue;
            }
            let end = memchr::memchr2(b'\n', b'\r', buffer);
            let length = end.unwrap_or(buffer.len());
            if line.len() + length > MAX_LINE_BYTES {
                return Err(Error::LineTooLong(Place::line(self.file, self.count + 1)));
            }
            line.extend_from_slice(&buffer[..length]);
            self.after_carriage_return = buffer.get(length) == Some(&b'\r');
            self.reader.consume(length + usize::from(end.is_some()));
            if end.is_some() {
                self.count += 1;
                return Ok(true);
            }
        }
    }

    /// The bytes at hand from the start of the next line on. They may end anywhere. After a failure
    /// there are none, and the next line that is read in the ordinary way reports it.
    #[inline(always)]
    pub(super) fn ahead(&mut self) -> &[u8] {
        if self.failure.is_none() && self.after_carriage_return {
            match self.reader.fill_buf() {
                Ok([b'\n', ..]) => self.reader.consume(1),
                Ok(_) => {}
                Err(cause) => self.failure = Some(cause),
            }
            self.after_carriage_return = false;
        }
        if self.failure.is_some() {
            return &[];
        }
        self.reader.fill_buf().unwrap_or_else(|cause| {
            self.failure = Some(cause);
            &[]
        })
    }

    /// Passes a line of [`Self::ahead`] with this `length`, and the byte that is its `end`.
    #[inline]
    pub(super) fn pass(&mut self, length: usize, end: u8) {
        self.reader.consume(length + 1);
        self.after_carriage_return = end == b'\r';
        self.count += 1;
    }

    pub(super) fn skip(&mut self, lines: usize) -> Result<()> {
        let mut line = Vec::new();
        while self.count < lines && self.append_as_written(&mut line)? {
            line.clear();
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::io::{BufReader, Read};

    use super::*;

    /// Fails once, and then seems to have ended.
    struct FailsOnce(bool);

    impl Read for FailsOnce {
        fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
            match std::mem::replace(&mut self.0, true) {
                false => Err(io::Error::other("a bad sector")),
                true => Ok(0),
            }
        }
    }

    #[test]
    fn a_failure_while_looking_ahead_is_not_taken_for_the_end() {
        for text in ["1\n", "1\r"] {
            let reader = BufReader::new(text.as_bytes().chain(FailsOnce(false)));
            let mut lines = Lines::new("log", reader);
            lines.skip(1).unwrap();
            assert!(lines.ahead().is_empty());
            assert!(lines.ahead().is_empty());

            let error = lines.append_to(&mut Vec::new()).unwrap_err();
            assert!(error.to_string().contains("a bad sector"));
        }
    }
}
