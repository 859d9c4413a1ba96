//! Changes that go to a new image.

mod transaction;

mod dedupe;

mod rebuild;

mod replay;

mod trim;

pub use {dedupe::*, rebuild::*, replay::*, transaction::*, trim::*};
