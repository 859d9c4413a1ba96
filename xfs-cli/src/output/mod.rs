//! Turning rows into JSON lines or readable tables.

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
