use std::io;
use std::path::PathBuf;
use std::sync::mpsc;
use std::thread;

use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::iterator::Signals;

use crate::args::ImageArgs;
use crate::console::Console;
use crate::failure::{Failure, Result, Status};
use crate::fuse::{self, background};

/// Mount the filesystem read-only through FUSE
#[derive(clap::Args)]
#[command(
    after_help = "It needs /dev/fuse, and without root the program fusermount3. What is damaged gives EIO, and \
the rest can be read. End it with umount DIR, fusermount3 -u DIR or a signal.

Examples:
  xfslens mount disk.img /mnt
  xfslens mount /dev/sdb --partition 2 /mnt --foreground"
)]
pub struct Args {
    #[command(flatten)]
    image: ImageArgs,

    /// The folder to mount on
    #[arg(value_name = "DIR")]
    folder: PathBuf,

    /// Stay until it is unmounted, and print the cause of each EIO
    #[arg(long)]
    foreground: bool,

    /// Let other users in, as far as modes and ACLs allow [default: you alone, and to everything]
    #[arg(long)]
    allow_other: bool,
}

pub fn run(args: Args, console: &mut Console) -> Result {
    let cannot_mount = |cause: io::Error| Failure::on_file("mount on", &args.folder, cause);
    if !args.folder.metadata().map_err(cannot_mount)?.is_dir() {
        return Err(cannot_mount(io::ErrorKind::NotADirectory.into()));
    }
    if !args.foreground && !background::is_server() {
        let started = background::start_server();
        if !started.map_err(|cause| Failure::new(format_args!("cannot start the server: {cause}")))? {
            console.status = Status::Unanswered;
        }
        return Ok(());
    }

    let fs = args.image.open(console)?;
    fs.root()?;
    let source = args.image.path.canonicalize().unwrap_or_else(|_| args.image.path.clone());
    let threads = args.image.options.threads.map(usize::from);
    let options = fuse::Options { source: &source, threads, allow_other: args.allow_other };
    // From here on a signal waits, so that none leaves a mount without its server.
    let mut signals = Signals::new([SIGINT, SIGTERM, SIGHUP]).map_err(cannot_mount)?;
    let mut session = fuse::mount(fs, &args.folder, &options).map_err(cannot_mount)?;
    if !args.foreground {
        background::detach().map_err(cannot_mount)?;
    }

    // Whichever comes first ends the command. After a signal, files that are still open are not waited for.
    let (mut unmounter, (ended, end)) = (session.unmount_callable(), mpsc::channel());
    let signalled = ended.clone();
    thread::spawn(move || ended.send(session.run()));
    thread::spawn(move || signals.forever().next().map(|_| signalled.send(unmounter.unmount())));
    let outcome = end.recv().unwrap_or(Ok(()));
    outcome.map_err(|cause| Failure::on_file("serve or unmount", &args.folder, cause))
}
