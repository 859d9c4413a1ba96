//! Turning rows into JSON lines or readable tables.

pub mod escape;
mod json;
pub mod progress;
mod sink;
mod table;
mod text;
mod value;

pub use sink::Output;
pub use text::human_size;
pub use value::{Field, Value};
