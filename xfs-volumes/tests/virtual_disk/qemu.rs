//! A folder of images, with `qemu-img` and `qemu-io` as their writers and as the oracle.

use std::fmt::Debug;
use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::sync::Arc;

use xfs_core::Device;
use xfs_testkit::{Need, TempDir, requires, rng, run, temp_dir, tool};
use xfs_volumes::internals::virtual_disk::{self, Links, VirtualDisk};

pub const MIB: u64 = 1 << 20;

pub struct Folder(TempDir);

impl Folder {
    /// Holds `source.raw`: text, noise and holes in uneven runs, of a length that no cluster divides.
    pub fn new() -> Option<Self> {
        if !requires(&[Need::Tool("qemu-img"), Need::Tool("qemu-io")]) {
            return None;
        }
        let (mut rng, mut bytes) = (rng("source.raw"), Vec::new());
        for kind in (0..3).cycle() {
            let end = bytes.len() + rng.usize(1..400_000);
            match kind {
                0 => (bytes.len()..end).step_by(16).for_each(|at| bytes.extend(format!("{at:15}\n").bytes())),
                1 => bytes.resize_with(end, || rng.u8(..)),
                _ => bytes.resize(end, 0),
            }
            if end as u64 > 3 * MIB {
                break;
            }
        }
        bytes.truncate(3 * MIB as usize);
        bytes.extend([0xee; 1536]);
        let folder = Self(temp_dir());
        folder.write("source.raw", bytes);
        Some(folder)
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), bytes).unwrap();
    }

    pub fn patch(&self, name: &str, offset: u64, bytes: &[u8]) {
        File::options().write(true).open(self.path(name)).unwrap().write_all_at(bytes, offset).unwrap();
    }

    pub fn rename(&self, from: &str, to: &str) {
        fs::create_dir_all(self.path(to).parent().unwrap()).unwrap();
        fs::rename(self.path(from), self.path(to)).unwrap();
    }

    /// Runs `qemu-img`. Spaces separate its `arguments`.
    pub fn img(&self, arguments: &str) -> String {
        run(tool("qemu-img").current_dir(self.0.path()).args(arguments.split_whitespace()))
    }

    /// Runs `qemu-io`. Semicolons separate its `commands`.
    pub fn io(&self, name: &str, commands: &str) {
        let commands = commands.split(';').flat_map(|command| ["-c", command]);
        let said = run(tool("qemu-io").args(["-t", "unsafe"]).args(commands).arg(self.path(name)));
        assert!(!said.contains("failed"), "{said}");
    }

    /// Puts `source.raw` into an image, whose format is its name's extension.
    pub fn convert(&self, name: &str, options: &str) {
        self.img(&format!("convert -f raw -O {} {options} source.raw {name}", qemu_format(name)));
    }

    pub fn open_with(&self, name: &str, links: &Links) -> io::Result<VirtualDisk> {
        let device: Arc<dyn Device> = Arc::new(File::open(self.path(name))?);
        Ok(virtual_disk::open(&device, Some(&self.path(name)), links)?.expect("it is a virtual disk"))
    }

    pub fn open(&self, name: &str) -> io::Result<VirtualDisk> {
        self.open_with(name, &Links::default())
    }

    pub fn contents(&self, name: &str) -> io::Result<Vec<u8>> {
        contents(&self.open(name)?)
    }

    pub fn contents_by_qemu(&self, name: &str) -> Vec<u8> {
        self.img(&format!("convert -f {} -O raw {name} oracle.raw", qemu_format(name)));
        self.read("oracle.raw")
    }

    #[track_caller]
    pub fn assert_agrees(&self, name: &str) -> VirtualDisk {
        let disk = self.open(name).unwrap();
        assert_holds(&disk, &self.contents_by_qemu(name));
        disk
    }
}

fn qemu_format(name: &str) -> &str {
    match name.rsplit('.').next().unwrap() {
        "vhd" => "vpc",
        extension => extension,
    }
}

pub fn contents(disk: &VirtualDisk) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0x5a; disk.device.size()? as usize];
    disk.device.read_exact_at(&mut bytes, 0)?;
    Ok(bytes)
}

/// Reads it whole, and then in random pieces from two threads.
#[track_caller]
pub fn assert_holds(disk: &VirtualDisk, expected: &[u8]) {
    assert!(contents(disk).unwrap() == expected, "the contents differ");
    std::thread::scope(|scope| {
        for mut rng in ["one", "two"].map(rng) {
            scope.spawn(move || {
                for _ in 0..100 {
                    let (start, longest) = (rng.usize(..expected.len()), 1 << rng.u32(..20));
                    let mut piece = vec![0x5a; rng.usize(..=longest).min(expected.len() - start)];
                    disk.device.read_exact_at(&mut piece, start as u64).unwrap();
                    assert!(piece == expected[start..][..piece.len()], "{} bytes at {start}", piece.len());
                }
            });
        }
    });
    let last = expected.len() as u64 - 1;
    assert_fails(disk.device.read_exact_at(&mut [0; 2], last), ErrorKind::UnexpectedEof, "ends at byte");
}

#[track_caller]
pub fn assert_fails<T: Debug>(result: io::Result<T>, kind: ErrorKind, words: &str) {
    let Err(error) = result else { panic!("no error says {words:?}") };
    assert!(error.kind() == kind && error.to_string().contains(words), "not {kind:?} {words:?}: {error:?}");
}
