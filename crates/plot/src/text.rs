//! Users' text: cleaning, escaping, measuring and shortening.

/// Bounds labels made of characters that take no room, such as combining marks.
const MAX_LABEL_CHARACTERS: usize = 200;

fn is_printable(character: char) -> bool {
    matches!(character, '\t' | '\n')
        || !(character.is_control() || matches!(character, '\u{fffe}' | '\u{ffff}'))
}

/// `text` on one line, without the characters that XML forbids.
pub(crate) fn single_line(text: &str) -> String {
    let printable: String = text
        .chars()
        .filter(|&character| is_printable(character))
        .collect();
    printable.split_whitespace().collect::<Vec<_>>().join(" ")
}

/// `text` as the content of an element or of a quoted attribute.
pub(crate) fn escape(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for character in text.chars().filter(|&character| is_printable(character)) {
        match character {
            '&' => escaped.push_str("&amp;"),
            '<' => escaped.push_str("&lt;"),
            '>' => escaped.push_str("&gt;"),
            '"' => escaped.push_str("&quot;"),
            '\'' => escaped.push_str("&#39;"),
            _ => escaped.push(character),
        }
    }
    escaped
}

/// The width of `text` in pixels. The viewer chooses the font, so this errs on the wide side.
pub(crate) fn width(text: &str, font_size: f64) -> f64 {
    text.chars().map(width_in_ems).sum::<f64>() * font_size
}

fn width_in_ems(character: char) -> f64 {
    match character {
        'i' | 'j' | 'l' | 'I' | ' ' | '.' | ',' | ':' | ';' | '\'' | '|' => 0.32,
        'f' | 'r' | 't' | '(' | ')' | '[' | ']' | '-' | '/' => 0.4,
        '¹' | '²' | '³' | '⁰'..='₎' => 0.42,
        'm' | 'w' | 'M' | 'W' | '@' | '%' => 0.98,
        'a'..='z' | '0'..='9' | '_' | '−' | '×' => 0.6,
        '\0'..='\u{52f}' => 0.78,
        _ => 1.1,
    }
}

/// `text` cut down to `max_width` pixels. The middle goes, since similar labels differ at an end.
pub(crate) fn shorten(text: &str, font_size: f64, max_width: f64) -> String {
    if text.chars().count() <= MAX_LABEL_CHARACTERS && width(text, font_size) <= max_width {
        return text.to_owned();
    }
    let ems_per_end = (max_width / font_size - width_in_ems('…')) / 2.0;
    let head = leading(text.chars(), ems_per_end);
    let tail = leading(text.chars().rev(), ems_per_end);
    head.into_iter()
        .chain(['…'])
        .chain(tail.into_iter().rev())
        .collect()
}

fn leading(characters: impl Iterator<Item = char>, mut ems_left: f64) -> Vec<char> {
    let fits = |&character: &char| {
        ems_left -= width_in_ems(character);
        ems_left >= 0.0
    };
    characters
        .take(MAX_LABEL_CHARACTERS / 2)
        .take_while(fits)
        .collect()
}
