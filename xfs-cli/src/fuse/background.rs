//! Putting the FUSE server into the background once its mount works.
//!
//! The command runs itself again rather than fork. The child has the parent's standard error until it has
//! mounted, and then says so with one byte on its standard output.

use std::fs::File;
use std::io::{self, Read};
use std::process::{Command, Stdio};

use rustix::stdio::{dup2_stderr, dup2_stdin, dup2_stdout, stdout};

const IS_SERVER: &str = "XFSLENS_MOUNT_SERVER";

pub fn is_server() -> bool {
    std::env::var_os(IS_SERVER).is_some()
}

/// Whether the server has mounted. If not, it has said why.
pub fn start_server() -> io::Result<bool> {
    let mut command = Command::new(std::env::current_exe()?);
    let mut server =
        command.args(std::env::args_os().skip(1)).env(IS_SERVER, "1").stdout(Stdio::piped()).spawn()?;
    let mut said = Vec::new();
    server.stdout.take().map_or(Ok(0), |mut pipe| pipe.read_to_end(&mut said))?;
    if said.is_empty()
        && let status = server.wait()?
        && status.code().is_none()
    {
        return Err(io::Error::other(format!("it ended with {status}")));
    }
    Ok(!said.is_empty())
}

/// Lets go of the terminal, the working directory and the parent.
pub fn detach() -> io::Result<()> {
    let null = File::options().read(true).write(true).open("/dev/null")?;
    rustix::process::setsid()?;
    std::env::set_current_dir("/")?;
    dup2_stdin(&null)?;
    dup2_stderr(&null)?;
    rustix::io::write(stdout(), b"\n")?;
    Ok(dup2_stdout(&null)?)
}
