//! Text as people save it: encodings, line ends, tables and numbers.

mod lines;
pub mod number;
mod table;

pub use lines::{Lines, Text};
pub use table::{Columns, Row, RowParser, Table, same_name};
