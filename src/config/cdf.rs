//! Files that hold the cumulative distribution function (CDF) of flow sizes, as papers publish them.
//!
//! Each line has a size, and the share of the flows that are no larger. ns-2's form has a third
//! column between those two, which means nothing here.

use std::path::Path;

use encoding_rs::WINDOWS_1252;

use super::text;
use crate::error::{Error, Result};
use crate::units::Bytes;

const LARGEST_FILE: Bytes = Bytes(16_000_000);
/// How far the last share may be from its whole, as a part of it. A sum of rounded shares is off
/// by about this much.
const ROUNDING: f64 = 1e-6;
/// The most characters of a cell that a message repeats.
const LONGEST_QUOTE: usize = 40;
/// The number of digits that follow a mark for thousands.
const DIGITS_IN_A_GROUP: usize = 3;

/// One line of a file.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct CdfPoint {
    /// The size as it was written, in whatever unit the file has.
    pub size: f64,
    /// The share of the flows that are no larger, from 0 to 1.
    pub share: f64,
}

/// Reads the file at `path`, as [`parse`] does.
pub fn load(path: &Path) -> Result<Vec<CdfPoint>> {
    let bytes = text::read_bytes(path, LARGEST_FILE)?;
    parse(&bytes).map_err(|problem| Error::Input(format!("{}, {problem}", path.display())))
}

/// Reads a file's contents. In the points that it returns, neither sizes nor shares ever fall, and
/// the last share is exactly 1. An error starts with its line's number.
pub fn parse(bytes: &[u8]) -> std::result::Result<Vec<CdfPoint>, String> {
    // Only a title can hold more than ASCII, so it does no harm to guess its code page.
    let text = text::decode_or_legacy(bytes, WINDOWS_1252)?;
    let table = Table::read(&text);
    table.check_columns()?;

    let has_decimal_commas = table.rows.iter().any(|row| row.share().contains(','));
    let mut points: Vec<CdfPoint> = Vec::new();
    for row in &table.rows {
        if may_mark_thousands(row.size(), ',')
            || (has_decimal_commas && may_mark_thousands(row.size(), '.'))
        {
            return Err(row.problem(format_args!(
                "`{}` may have decimals or thousands; write the sizes without a mark for thousands",
                quote(row.size())
            )));
        }
        let point = CdfPoint {
            size: row.number(row.size())?,
            share: row.number(row.share().trim_end_matches('%'))?,
        };
        if let Some(previous) = points.last() {
            check_order(row, *previous, point)?;
        }
        points.push(point);
    }

    let (Some(last_row), Some(&last)) = (table.rows.last(), points.last()) else {
        return Err("line 1: the file has no numbers; \
                    write a size and a cumulative share on each line, as in `1000 0.5`"
            .to_owned());
    };
    check_end(last_row, last)?;
    for point in &mut points {
        point.share /= last.share;
    }
    Ok(points)
}

fn check_order(row: &Row, previous: CdfPoint, point: CdfPoint) -> std::result::Result<(), String> {
    if point.size < previous.size {
        return Err(row.problem(format_args!(
            "the size falls from {} to {}; sort the lines by size",
            previous.size, point.size
        )));
    }
    if point.share < previous.share {
        return Err(row.problem(format_args!(
            "the share falls from {} to {}; a CDF never falls, \
             so write the share of all the flows up to each size",
            previous.share, point.share
        )));
    }
    Ok(())
}

fn check_end(row: &Row, last: CdfPoint) -> std::result::Result<(), String> {
    let ends_at = |whole: f64| (last.share / whole - 1.0).abs() <= ROUNDING;
    let is_percentage = row.share().ends_with('%');
    if !(ends_at(100.0) || (ends_at(1.0) && !is_percentage)) {
        return Err(row.problem(format_args!(
            "the shares end at {}; a CDF ends at 1 or at 100, \
             so add a line for the largest size, and keep the shares in the last column",
            quote(row.share())
        )));
    }
    if last.size == 0.0 {
        return Err(row.problem("every size is 0; write the sizes in the first column"));
    }
    Ok(())
}

/// Whether `number` looks like `1,460`, with this `mark` in place of the comma.
fn may_mark_thousands(number: &str, mark: char) -> bool {
    number
        .rsplit_once(mark)
        .is_some_and(|(_, group)| is_group_of_thousands(group))
}

fn is_group_of_thousands(text: &str) -> bool {
    text.len() == DIGITS_IN_A_GROUP && text.bytes().all(|byte| byte.is_ascii_digit())
}

fn quote(cell: &str) -> String {
    let start = cell.chars().take(LONGEST_QUOTE);
    start.filter(|letter| !letter.is_control()).collect()
}

/// A file's lines of numbers, cut into cells.
struct Table<'a> {
    rows: Vec<Row<'a>>,
    /// Whether any line of words comes before the numbers.
    has_header: bool,
}

impl<'a> Table<'a> {
    fn read(text: &'a str) -> Self {
        let mut rows = Vec::new();
        let mut has_header = false;
        for (index, line) in text.lines().enumerate() {
            let content = line.split('#').next().unwrap_or_default().trim();
            let cells = cells_of(content);
            let Some(first_cell) = cells.first() else {
                continue;
            };
            let is_numeric = |letter: char| letter.is_ascii_digit() || "+-.".contains(letter);
            let has_digit = first_cell.contains(|letter: char| letter.is_ascii_digit());
            if rows.is_empty() && !(first_cell.starts_with(is_numeric) && has_digit) {
                has_header = true;
                continue;
            }
            rows.push(Row {
                line: index + 1,
                content,
                cells,
            });
        }
        // The workloads of the Homa paper begin with a line that holds only their mean.
        if let [first, _second, ..] = rows.as_slice()
            && first.content.parse::<f64>().is_ok()
        {
            rows.remove(0);
        }
        Self { rows, has_header }
    }

    fn check_columns(&self) -> std::result::Result<(), String> {
        let Some(first) = self.rows.first() else {
            return Ok(());
        };
        for row in &self.rows {
            let count = row.cells.len();
            if !(2..=3).contains(&count) || count != first.cells.len() || row.has_spaced_size() {
                return Err(row.problem(format_args!(
                    "`{}` is not a size and a cumulative share; write every line as in `1460 0.5`, \
                     or every line with ns-2's three columns",
                    quote(&row.content.replace('\t', " "))
                )));
            }
        }
        if self.has_header && self.has_row_numbers() {
            return Err(first.problem(
                "the first column seems to number the rows; remove it, \
                 or remove the header if these are the sizes",
            ));
        }
        Ok(())
    }

    /// Whether the first of three columns counts the rows, as a table from pandas or R has it, and
    /// the sizes seem to be in the second.
    fn has_row_numbers(&self) -> bool {
        let counts_from = |start: usize| {
            let mut numbered = self.rows.iter().zip(start..);
            numbered.all(|(row, number)| row.cells.len() == 3 && row.size().parse() == Ok(number))
        };
        let mut neighbours = self.rows.array_windows();
        let second_varies = neighbours.any(|[row, next]| row.cells.get(1) != next.cells.get(1));
        second_varies && (counts_from(0) || counts_from(1))
    }
}

/// One line of numbers.
struct Row<'a> {
    /// Its number, counted from 1.
    line: usize,
    /// The line without its comment.
    content: &'a str,
    /// There is at least one cell.
    cells: Vec<&'a str>,
}

impl Row<'_> {
    fn size(&self) -> &str {
        self.cells.first().copied().unwrap_or_default()
    }

    fn share(&self) -> &str {
        self.cells.last().copied().unwrap_or_default()
    }

    /// Whether tabs divide the columns and a space marks the size's thousands, as in `1 460`. That
    /// would pass for ns-2's three columns.
    fn has_spaced_size(&self) -> bool {
        let first_column = self.content.split_once('\t');
        first_column.is_some_and(|(size, _)| may_mark_thousands(size, ' '))
    }

    /// Reads one of the row's cells, in which a comma marks the decimals as a point does.
    fn number(&self, cell: &str) -> std::result::Result<f64, String> {
        match cell.trim().replace(',', ".").parse::<f64>() {
            Ok(number) if number.is_finite() && number >= 0.0 => Ok(number),
            _ => Err(self.problem(format_args!(
                "`{}` is not a number of zero or more; write one without a unit, as in 1460 or 0.5",
                quote(cell)
            ))),
        }
    }

    fn problem(&self, text: impl std::fmt::Display) -> String {
        format!("line {}: {text}", self.line)
    }
}

/// Cuts a line into its cells, without their quotes, and leaves out the empty ones.
fn cells_of(line: &str) -> Vec<&str> {
    let separator = separator_of(line);
    let mut pieces = Vec::new();
    let mut start = 0;
    let mut is_in_quotes = false;
    for (position, letter) in line.char_indices() {
        let is_separator = match separator {
            Some(separator) => letter == separator,
            None => letter.is_whitespace(),
        };
        if letter == '"' {
            is_in_quotes = !is_in_quotes;
        } else if is_separator && !is_in_quotes {
            pieces.push(&line[start..position]);
            start = position + letter.len_utf8();
        }
    }
    pieces.push(&line[start..]);

    let is_padding = |letter: char| letter.is_whitespace() || "\"'".contains(letter);
    let cells = pieces.iter().map(|piece| piece.trim_matches(is_padding));
    // A percent sign that stands alone belongs to the share before it, and adds nothing.
    cells.filter(|cell| !matches!(*cell, "" | "%")).collect()
}

/// The character between a line's cells, or `None` if spaces or tabs are all that is between them.
fn separator_of(line: &str) -> Option<char> {
    for separator in [';', '|'] {
        if line.contains(separator) {
            return Some(separator);
        }
    }
    // In `1460 0,5` the comma marks decimals. In `1460,0.5` and `1460, 0.5` it divides the cells.
    let words: Vec<&str> = line.trim_end_matches('%').split_whitespace().collect();
    let has_outer_comma = |word: &&str| word.starts_with(',') || word.ends_with(',');
    (words.len() == 1 || words.iter().any(has_outer_comma)).then_some(',')
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_form_gives_the_same_points() {
        let point = |size, share| CdfPoint { size, share };
        let expected = [point(0.0, 0.0), point(1460.0, 0.25), point(1e6, 1.0)];
        for text in [
            "0 0\n1460 0.25\n1000000 1\n",
            "0\t0\r\n1460  \t25\r\n1e+06\t100",
            "0 1 0\r1460 1 .25\r1000000 1 1.0\r",
            "# web search\nsize,cdf\n0,0\n1460,0.25 # a packet\n\n1000000,1,\n,\n",
            "\u{feff}Größe;Anteil\n0;0\n1460;0,25\n1000000;1,00\n",
            "0 0\n1460 0,25\n1000000 1\n",
            "0, 0%\n1460 , 25 %\n1000000,100%\n",
            "\"0\",\"0\"\n\"1460\",\"0,25\"\n\"1000000\",\"1\"\n",
            "size | share\n-----|-----\n0 | 0\n1460 | 25\n1000000 | 100\n",
            "375730.0\n0 0\n1460 0.25\n1000000 1\n",
        ] {
            let utf16: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
            let (legacy, _, _) = WINDOWS_1252.encode(text.trim_start_matches('\u{feff}'));
            for bytes in [text.as_bytes(), &utf16, &legacy] {
                assert_eq!(parse(bytes).as_deref(), Ok(&expected[..]), "{text}");
            }
        }
    }

    #[test]
    fn a_rounding_error_at_the_end_is_forgiven() {
        let points = parse(b"1 0.5\n2 0.9999999999999999").unwrap();
        assert_eq!(points[1].share, 1.0);
    }

    #[test]
    fn mistakes_are_named_with_their_lines() {
        for (text, expected) in [
            ("1 0.5\n2 0.4\n3 1", "line 2: the share falls from 0.5"),
            ("2 0.5\n\n1 1", "line 3: the size falls from 2 to 1"),
            ("1 0.5\n2 0.97", "line 2: the shares end at 0.97"),
            ("1 0.5%\n2 1%", "line 2: the shares end at 1%"),
            ("0.5 1000\n1 2000", "line 2: the shares end at 2000"),
            ("0 0\n0 1", "line 2: every size is 0"),
            ("1 0.5\n2 1 1", "line 2: `2 1 1` is not a size and"),
            ("1 0.5\n2\n3 1", "line 2: `2` is not a size and"),
            ("1 460\t0.5\n2 920\t1", "line 1: `1 460 0.5` is not"),
            ("1,\n2,1", "line 1: `1,` is not a size and"),
            ("10kB 1", "line 1: `10kB` is not a number"),
            ("-1 0\n1 1", "line 1: `-1` is not a number"),
            ("1 0\n2 nan", "line 2: `nan` is not a number"),
            ("1,460 1", "line 1: `1,460` may have decimals or"),
            ("1.460;0,5\n2.920;1", "line 1: `1.460` may have"),
            (",size,cdf\n0,50,0.5\n1,90,1", "line 2: the first column"),
            ("size cdf\n", "line 1: the file has no numbers"),
        ] {
            let message = parse(text.as_bytes()).unwrap_err();
            assert!(message.starts_with(expected), "{text}: {message}");
        }
    }
}
