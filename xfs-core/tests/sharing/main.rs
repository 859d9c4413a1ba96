//! Shared space: against a model that looks at every block, against xfs_db, and against the kernel.

mod arithmetic;
mod damage;
mod images;
mod kernel;
mod model;
mod space;
#[allow(dead_code)]
#[path = "../read/support.rs"]
mod support;
