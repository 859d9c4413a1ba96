//! Changes that go to a new image.

mod transaction;

mod dedupe;

mod rebuild;

mod replay;

pub use {dedupe::*, rebuild::*, replay::*, transaction::*};
