//! Reads text as editors and spreadsheets save it: encodings, line endings, tables and numbers.

pub mod fields;
mod line_parser;
mod lines;
mod named_rows;
pub mod number;
mod roles;
mod row_sample;
mod table;
mod words;

pub use line_parser::LineParser;
pub use lines::{Lines, Text};
pub use named_rows::read_named_rows;
pub use row_sample::RowSample;
pub use table::{ColumnSpec, Row, RowParser, Table, same_name};
pub use words::{Words, device_numbers};
