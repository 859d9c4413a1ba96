//! The command line: which verbs there are, and what each runs.

use clap::{CommandFactory, Parser, Subcommand};

use crate::console::Console;
use crate::failure::Result;
use crate::verbs::{
    cat, changes, check, clone, dedupe, demo, df, diff, du, dump, extents, extract, generate, info, log, ls,
    map, mount, owners, punch, rebuild, recover, replay, shared, stat, trim, used, volumes, write,
};

const EXAMPLES: &str = "\
Examples:
  xfslens demo                              see it work on a built-in image
  xfslens owners /dev/sdb --sector 123456   which file is on this sector?
  xfslens du disk.img /backups --all        what would deleting each backup free?
  xfslens extract /dev/sdb -o saved         it will not mount: save its files
  xfslens check disk.img                    does the metadata agree with itself?

IMAGE is a file, a block device, a whole disk, a virtual disk or a metadump. It is never written to.

Exit status:
  0  answered; for check, nothing is damaged
  1  check found damage
  2  could not answer, or only in part
  3  check ran on a dirty log that was not replayed, so its verdict is provisional";

/// Tells who owns a block of an XFS filesystem, what is shared, what deleting would free and
/// whether the metadata agrees with itself, without mounting it.
#[derive(Parser)]
#[command(name = "xfslens", version, after_help = EXAMPLES, max_term_width = 110)]
#[command(subcommand_value_name = "VERB", subcommand_help_heading = "Verbs")]
pub struct Command {
    /// Print one JSON object a line
    #[arg(long, global = true)]
    pub json: bool,

    #[command(subcommand)]
    verb: Verb,
}

#[derive(Subcommand)]
enum Verb {
    Demo(demo::Args),
    Info(info::Args),
    Volumes(volumes::Args),
    Owners(owners::Args),
    Df(df::Args),
    Du(du::Args),
    Shared(shared::Args),
    Diff(diff::Args),
    Changes(changes::Args),
    Map(map::Args),
    Used(used::Args),
    Check(check::Args),
    Ls(ls::Args),
    Stat(stat::Args),
    Cat(cat::Args),
    Extract(extract::Args),
    Mount(mount::Args),
    Extents(extents::Args),
    Dump(dump::Args),
    Log(log::Args),
    Replay(replay::Args),
    Trim(trim::Args),
    Clone(clone::Args),
    Write(write::Args),
    Punch(punch::Args),
    Dedupe(dedupe::Args),
    Rebuild(rebuild::Args),
    Recover(recover::Args),
    #[command(hide = true)]
    Generate(generate::Args),
}

impl Command {
    pub fn run(self, console: &mut Console) -> Result {
        match self.verb {
            Verb::Demo(args) => {
                demo::run(args, console, |words, console| Self::parse_from(words).run(console))
            }
            Verb::Info(args) => info::run(args, console),
            Verb::Volumes(args) => volumes::run(args, console),
            Verb::Owners(args) => owners::run(args, console),
            Verb::Df(args) => df::run(args, console),
            Verb::Du(args) => du::run(args, console),
            Verb::Shared(args) => shared::run(args, console),
            Verb::Diff(args) => diff::run(args, console),
            Verb::Changes(args) => changes::run(args, console),
            Verb::Map(args) => map::run(args, console),
            Verb::Used(args) => used::run(args, console),
            Verb::Check(args) => check::run(args, console),
            Verb::Ls(args) => ls::run(args, console),
            Verb::Stat(args) => stat::run(args, console),
            Verb::Cat(args) => cat::run(args, console),
            Verb::Extract(args) => extract::run(args, console),
            Verb::Mount(args) => mount::run(args, console),
            Verb::Extents(args) => extents::run(args, console),
            Verb::Dump(args) => dump::run(args, console),
            Verb::Log(args) => log::run(args, console),
            Verb::Replay(args) => replay::run(args, console),
            Verb::Trim(args) => trim::run(args, console),
            Verb::Clone(args) => clone::run(args, console),
            Verb::Write(args) => write::run(args, console),
            Verb::Punch(args) => punch::run(args, console),
            Verb::Dedupe(args) => dedupe::run(args, console),
            Verb::Rebuild(args) => rebuild::run(args, console),
            Verb::Recover(args) => recover::run(args, console),
            Verb::Generate(args) => generate::run(args, Self::command()),
        }
    }
}
