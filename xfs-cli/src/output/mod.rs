//! Turning rows into JSON lines or readable tables.
//!
//! A verb describes each row as a list of [`Field`]s and gives it to [`Output`], which buffers standard
//! output. `json` renders it for `--json`. Otherwise `table` aligns the cells that `text` renders.

mod digits;
pub mod escape;
pub mod json;
pub mod progress;
mod sink;
mod summary;
mod table;
mod text;
mod value;

pub use sink::Output;
pub use summary::{summarize, summary_rows};
pub use text::human_size;
pub use value::{Field, Value};
