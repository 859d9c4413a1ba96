//! Tests of private layouts and decoders, which span the `format` and `trees` layers.

mod layouts;
mod worked_examples;

pub(crate) use worked_examples::geometry;
