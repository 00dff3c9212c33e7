//! The small part of Python's literal syntax that a NumPy header uses.

const MAX_DEPTH: usize = 16;

#[derive(Debug, PartialEq)]
pub(super) enum Literal<'a> {
    /// A quoted string, without its quotes.
    Text(&'a str),
    /// A number, `True` or `False`.
    Word(&'a str),
    /// A tuple, a list, or a dictionary with its keys and values in turn.
    Items(Vec<Literal<'a>>),
}

impl<'a> Literal<'a> {
    pub(super) fn parse(mut text: &'a str) -> Option<Self> {
        Self::take(&mut text, 0)
    }

    pub(super) fn get(&self, key: &str) -> Option<&Self> {
        let mut pairs = self.items()?.chunks_exact(2);
        pairs
            .find(|pair| pair[0] == Literal::Text(key))
            .map(|pair| &pair[1])
    }

    pub(super) fn items(&self) -> Option<&[Self]> {
        match self {
            Self::Items(items) => Some(items),
            _ => None,
        }
    }

    pub(super) fn shape(&self) -> Option<Vec<usize>> {
        let length = |item: &Self| match item {
            // Python 2 wrote long integers with a suffix.
            Self::Word(digits) => digits.trim_end_matches('L').parse().ok(),
            _ => None,
        };
        self.items()?.iter().map(length).collect()
    }

    fn take(text: &mut &'a str, depth: usize) -> Option<Self> {
        if let Some(rest) = text
            .strip_prefix(['{', '[', '('])
            .filter(|_| depth < MAX_DEPTH)
        {
            *text = rest;
            let mut items = Vec::new();
            loop {
                *text = text.trim_start_matches([' ', ',', ':']);
                if let Some(rest) = text.strip_prefix(['}', ']', ')']) {
                    *text = rest;
                    return Some(Self::Items(items));
                }
                items.push(Self::take(text, depth + 1)?);
            }
        }
        if let Some(quote) = text.chars().next().filter(|c| matches!(c, '\'' | '"')) {
            let (inside, rest) = text[1..].split_once(quote)?;
            *text = rest;
            return Some(Self::Text(inside));
        }
        let (word, rest) = text.split_at(text.find(|c: char| !c.is_ascii_alphanumeric())?);
        *text = rest;
        (!word.is_empty()).then_some(Self::Word(word))
    }
}
