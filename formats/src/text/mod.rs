//! Reads text as editors and spreadsheets save it: encodings, line endings, tables and numbers.

pub mod fields;
mod glance;
mod lines;
mod named_rows;
pub mod number;
mod roles;
mod table;
mod words;

pub use glance::Glance;
pub use lines::{Lines, Text};
pub use named_rows::read_named_rows;
pub use table::{Columns, Row, RowParser, Table, same_name};
pub use words::{Words, device_numbers};
