use xfs_core::{LogState, LogTransaction, LoggedInode};

use crate::args::ImageArgs;
use crate::console::Console;
use crate::failure::Result;
use crate::output::{Output, Value};

/// List the transactions in a dirty log, and the files that they touch
///
/// They come oldest first, so the last ones show what the machine was doing when it stopped. Each
/// inode is shown as its transaction left it, with the paths that it has in the end. A deleted file
/// has the paths that it still has on disk, if any.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  xfslens log snapshot.img
  xfslens log /dev/sdb1 --logdev /dev/sdc1 --json")]
pub struct Args {
    #[command(flatten)]
    image: ImageArgs,
}

pub fn run(args: Args, console: &mut Console) -> Result {
    let fs = args.image.open(console)?;
    let transactions = console.ask(|monitor| fs.log_transactions(monitor))?;
    if fs.log_state() == LogState::Clean {
        return console.out.line("the log is clean");
    }
    let print = if console.out.is_json() { print_row } else { print_table };
    transactions.iter().try_for_each(|transaction| print(&mut console.out, transaction))?;
    console.out.line(format_args!("committed transactions: {}", transactions.len()))
}

fn print_row(out: &mut Output, transaction: &LogTransaction) -> Result {
    let inodes = &transaction.inodes;
    let paths = inodes.iter().flat_map(|inode| &*inode.paths);
    out.row(&[
        ("lsn", Value::Text(&transaction.lsn.to_string())),
        ("id", transaction.id.into()),
        ("bytes", transaction.bytes.into()),
        (
            "items",
            Value::Object(transaction.items.iter().map(|&(name, count)| (name, count.into())).collect()),
        ),
        ("inodes", Value::List(inodes.iter().map(|inode| inode.ino.into()).collect())),
        ("paths", Value::List(paths.map(|path| Value::Bytes(path)).collect())),
        ("files", Value::List(inodes.iter().map(|inode| Value::Object(fields(inode).into())).collect())),
    ])
}

fn print_table(out: &mut Output, transaction: &LogTransaction) -> Result {
    let items: Vec<_> = transaction.items.iter().map(|(name, count)| format!("{count} {name}")).collect();
    out.line(format_args!(
        "transaction {:#010x} at {}: {}",
        transaction.id,
        transaction.lsn,
        items.join(", ")
    ))?;
    transaction.inodes.iter().try_for_each(|inode| out.row(&fields(inode)))?;
    out.line("")
}

fn fields(inode: &LoggedInode) -> [(&'static str, Value<'_>); 5] {
    [
        ("ino", inode.ino.into()),
        ("type", inode.file_type.map_or("free", |file_type| file_type.name()).into()),
        ("nlink", inode.nlink.into()),
        ("size", Value::Size(inode.size)),
        ("paths", Value::paths(&inode.paths)),
    ]
}
