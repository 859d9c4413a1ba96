//! Replaying a dirty log, held to the kernel's replay of the same crashes.

mod crashes;
mod finished;
mod forge;
mod forged;
mod support;
mod written;
