//! Times, rates, sizes and ratios, each with a type of its own and the spellings that users write.

mod ratio;
mod size;
mod text;
mod time;

pub use ratio::{AboveOne, Fraction, Positive};
pub use size::{Bytes, Rate};
pub(crate) use text::{Quantity, written_as_text};
pub use time::{Span, Time};
