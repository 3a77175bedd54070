//! Times, rates, sizes and ratios, each with a type of its own.
//!
//! | type | is | users write |
//! |---|---|---|
//! | [`Time`] | a moment, in nanoseconds since the run began | |
//! | [`Span`] | a length of time, in nanoseconds | `250us`, `40ms`, `2min` |
//! | [`Rate`] | a rate, in bits a second | `100mbit`, `1.5Gbps`, `12MB/s` |
//! | [`Bytes`] | an amount of data | `1500`, `10kB`, `64KiB` |
//! | [`Fraction`] | a probability or a share, from 0 to 1 | `1e-4`, `0.1%` |
//! | [`Positive`] | a number above zero | `0.4`, `5/3` |
//! | [`AboveOne`] | a number above one | `2`, `5/3` |
//!
//! Every type but [`Time`] is read from those spellings by [`str::parse`] and by `serde`, so it can
//! be a parameter of an algorithm in a scenario's YAML. A text that is out of range or ambiguous is
//! refused with a message that tells the user what to write instead.
//!
//! Each type wraps one public number. Only parsing checks its range, so code that builds a value
//! directly must keep to the range itself.
//!
//! # Examples
//!
//! The bandwidth-delay product of a path:
//!
//! ```
//! use weir::units::{Rate, Span};
//!
//! let rate: Rate = "96mbit".parse()?;
//! let rtt: Span = "250ms".parse()?;
//! assert_eq!(rate.bytes_in(rtt), 3_000_000.0);
//! # Ok::<(), String>(())
//! ```

mod rate;
mod ratio;
mod size;
mod text;
mod time;

pub use rate::Rate;
pub use ratio::{AboveOne, Fraction, Positive};
pub use size::Bytes;
pub(crate) use text::{Quantity, written_as_text};
pub use time::{Span, Time};
