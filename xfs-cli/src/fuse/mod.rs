//! A filesystem served read-only through FUSE.
//!
//! A node's ID is its inode number, so the server keeps no table of them. Nothing ever changes, so
//! the kernel is told to keep whatever it learns.

mod attributes;
pub mod background;
mod holes;
mod server;

use std::io;
use std::path::Path;

use fuser::{Config, MountOption, Session, SessionACL};
use xfs_core::Filesystem;

pub use self::server::Server;

/// Reads wait for the disk, so even one core has use for several threads.
const MIN_THREADS: usize = 4;

pub struct Options<'a> {
    /// What `mount` and `df` show as the device.
    pub source: &'a Path,
    pub threads: Option<usize>,
    /// Whether all users get in, as far as modes and ACLs let them. Otherwise one user does, and reads everything.
    pub allow_other: bool,
}

/// Mounts `fs`, which then lives as long as the process. Requests wait until the session is run.
pub fn mount(fs: Filesystem, folder: &Path, options: &Options<'_>) -> io::Result<Session<Server>> {
    let mut config = Config::default();
    config.mount_options = vec![
        MountOption::RO,
        MountOption::NoSuid,
        MountOption::NoDev,
        MountOption::FSName(options.source.to_string_lossy().into()),
        MountOption::Subtype("xfslens".into()),
    ];
    if options.allow_other {
        config.mount_options.push(MountOption::DefaultPermissions);
        config.acl = SessionACL::All;
    }
    let cores = || std::thread::available_parallelism().map_or(1, usize::from);
    config.n_threads = Some(options.threads.unwrap_or_else(|| cores().max(MIN_THREADS)));
    Session::new(Server::new(fs.into(), options.allow_other)?, folder, &config)
}
