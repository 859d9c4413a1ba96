//! Changes that go to a new image.

mod transaction;

mod dedupe;

mod rebuild;

pub use {dedupe::*, rebuild::*, transaction::*};
