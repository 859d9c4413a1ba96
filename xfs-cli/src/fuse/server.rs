//! Answering the kernel's requests. Whatever cannot be read is `EIO` for the request that needs it.

use std::collections::{HashMap, HashSet};
use std::ffi::OsStr;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::Duration;

use fuser::{
    Errno, FileAttr, FileHandle, FopenFlags, Generation, INodeNo, InitFlags, KernelConfig, LockOwner,
    OpenFlags, ReplyAttr, ReplyData, ReplyDirectoryPlus, ReplyEmpty, ReplyEntry, ReplyLseek, ReplyOpen,
    ReplyStatfs, ReplyStatx, ReplyXattr, Request, StatxAttr, StatxMask,
};
use xfs_core::{Ag, DirEntry, Error, FileType, Filesystem, Ino, Inode, OwnedInode, Result};

use super::attributes::{self, Xattrs};
use super::holes;

const FOREVER: Duration = Duration::from_secs(365 * 24 * 3600);
/// Inodes that are kept with their extent maps and attributes.
const MAX_KEPT: usize = 256;
/// The most errors that are printed: a ruined image fails in thousands of places.
const MAX_TOLD: usize = 1000;
const MAX_NAME_LEN: usize = 255;
const SEEK_DATA: i32 = 3;
const SEEK_HOLE: i32 = 4;

pub struct Server {
    fs: Arc<Filesystem>,
    root: Ino,
    enforces_acls: bool,
    /// Whether the kernel can do without `open`, which spares two requests for each file.
    skips_open: bool,
    kept: Mutex<HashMap<Ino, Arc<Kept>>>,
    listings: Mutex<HashMap<u64, Arc<Listing>>>,
    next_handle: AtomicU64,
    told: Mutex<HashSet<String>>,
    free_blocks: OnceLock<u64>,
}

struct Kept {
    inode: OwnedInode,
    xattrs: OnceLock<Xattrs>,
}

/// An open directory. An offset counts `dots`, then `entries`.
struct Listing {
    dots: [(&'static str, Ino); 2],
    entries: Vec<DirEntry>,
    /// Given after the last entry that could be read.
    failure: Option<Errno>,
}

impl Server {
    pub fn new(fs: Arc<Filesystem>, enforces_acls: bool) -> io::Result<Self> {
        Ok(Self {
            root: fs.root().map_err(io::Error::other)?.ino(),
            fs,
            enforces_acls,
            skips_open: false,
            kept: Mutex::default(),
            listings: Mutex::default(),
            next_handle: AtomicU64::new(1),
            told: Mutex::default(),
            free_blocks: OnceLock::new(),
        })
    }

    /// Runs `question` on a node's inode.
    fn ask<T>(&self, node: INodeNo, question: impl FnOnce(&Kept) -> Result<T>) -> Result<T, Errno> {
        let ino = if node == INodeNo::ROOT { self.root } else { Ino(node.0) };
        self.keep(ino).and_then(|kept| question(&kept)).map_err(|error| self.fail(&error))
    }

    fn keep(&self, ino: Ino) -> Result<Arc<Kept>> {
        if let Some(kept) = lock(&self.kept).get(&ino) {
            return Ok(kept.clone());
        }
        let inode = OwnedInode::open(&self.fs, |fs| fs.linked_inode(ino))?;
        let new = Arc::new(Kept { inode, xattrs: OnceLock::new() });
        let mut kept = lock(&self.kept);
        if kept.len() == MAX_KEPT {
            kept.clear();
        }
        kept.insert(ino, new.clone());
        Ok(new)
    }

    /// The program only sees `EIO`, so the cause goes to standard error.
    fn fail(&self, error: &Error) -> Errno {
        let mut told = lock(&self.told);
        if told.len() < MAX_TOLD && told.insert(error.to_string()) {
            crate::console::tell(error);
        }
        Errno::EIO
    }

    fn attr(&self, inode: &Inode<'_>) -> FileAttr {
        attributes::file_attr(&inode.metadata(), self.fs.geometry().block_size)
    }

    /// The inode that a directory entry names. An entry for the root is refused, since it would make a cycle.
    fn child(&self, ino: Ino) -> Result<(FileAttr, Generation), Errno> {
        let inode = self.fs.linked_inode(ino).map_err(|error| self.fail(&error))?;
        let found = (self.attr(&inode), Generation(inode.metadata().generation.into()));
        if ino == self.root { Err(Errno::EIO) } else { Ok(found) }
    }

    fn list(&self, dir: &Inode<'_>) -> Result<Listing> {
        let parent = dir.lookup(b"..").ok().flatten().unwrap_or(dir.ino());
        let mut listing =
            Listing { dots: [(".", dir.ino()), ("..", parent)], entries: Vec::new(), failure: None };
        for entry in dir.entries()? {
            match entry {
                Ok(entry) => listing.entries.push(entry),
                Err(error) => listing.failure = Some(self.fail(&error)),
            }
        }
        Ok(listing)
    }
}

impl Kept {
    fn xattrs(&self) -> &Xattrs {
        self.xattrs.get_or_init(|| Xattrs::of(&self.inode.get()))
    }
}

impl fuser::Filesystem for Server {
    fn init(&mut self, _: &Request, config: &mut KernelConfig) -> io::Result<()> {
        let mut ask_for = |flag| config.add_capabilities(flag).is_ok();
        if !ask_for(InitFlags::FUSE_DO_READDIRPLUS)
            || self.enforces_acls && !ask_for(InitFlags::FUSE_POSIX_ACL)
        {
            return Err(io::Error::other("this kernel's FUSE is too old"));
        }
        ask_for(InitFlags::FUSE_PARALLEL_DIROPS);
        ask_for(InitFlags::FUSE_CACHE_SYMLINKS);
        self.skips_open = ask_for(InitFlags::FUSE_NO_OPEN_SUPPORT);
        Ok(())
    }

    fn lookup(&self, _: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEntry) {
        let absent = if name.len() > MAX_NAME_LEN { Errno::ENAMETOOLONG } else { Errno::ENOENT };
        let found = self.ask(parent, |dir| dir.inode.get().lookup(name.as_bytes()));
        match found.and_then(|ino| self.child(ino.ok_or(absent)?)) {
            Ok((attr, generation)) => reply.entry(&FOREVER, &attr, generation),
            Err(errno) => reply.error(errno),
        }
    }

    fn getattr(&self, _: &Request, node: INodeNo, _: Option<FileHandle>, reply: ReplyAttr) {
        match self.ask(node, |kept| Ok(self.attr(&kept.inode.get()))) {
            Ok(attr) => reply.attr(&FOREVER, &attr),
            Err(errno) => reply.error(errno),
        }
    }

    fn statx(
        &self,
        _: &Request,
        node: INodeNo,
        _: Option<FileHandle>,
        _: u32,
        _: StatxMask,
        reply: ReplyStatx,
    ) {
        match self.ask(node, |kept| {
            Ok((StatxAttr::from(self.attr(&kept.inode.get())), kept.inode.get().metadata().crtime))
        }) {
            Ok((mut attr, crtime)) => {
                attr.btime = crtime.map(attributes::time);
                reply.statx(&FOREVER, &attr);
            }
            Err(errno) => reply.error(errno),
        }
    }

    fn readlink(&self, _: &Request, node: INodeNo, reply: ReplyData) {
        send(reply, self.ask(node, |link| link.inode.get().target()));
    }

    fn open(&self, _: &Request, _: INodeNo, _: OpenFlags, _: bool, reply: ReplyOpen) {
        match self.skips_open {
            true => reply.error(Errno::ENOSYS),
            false => reply.opened(FileHandle(0), FopenFlags::FOPEN_KEEP_CACHE),
        }
    }

    fn read(
        &self,
        _: &Request,
        node: INodeNo,
        _: FileHandle,
        offset: u64,
        size: u32,
        _: OpenFlags,
        _: Option<LockOwner>,
        reply: ReplyData,
    ) {
        // Fail the whole read: a short one would pass for the end of the file. The kernel then retries page
        // by page.
        let read = |file: &Kept| {
            let mut bytes = vec![0; file.inode.get().size().saturating_sub(offset).min(size.into()) as usize];
            file.inode.get().read_at(&mut bytes, offset).map(|_| bytes)
        };
        send(reply, self.ask(node, read));
    }

    fn lseek(&self, _: &Request, node: INodeNo, _: FileHandle, offset: i64, whence: i32, reply: ReplyLseek) {
        let seek = match whence {
            SEEK_DATA => holes::next_data,
            SEEK_HOLE => holes::next_hole,
            _ => return reply.error(Errno::EINVAL),
        };
        // A negative offset becomes one past the end.
        match self
            .ask(node, |file| seek(&file.inode.get(), offset as u64, self.fs.geometry().block_size.into()))
        {
            Ok(Some(found)) => reply.offset(found as i64),
            Ok(None) => reply.error(Errno::ENXIO),
            Err(errno) => reply.error(errno),
        }
    }

    fn opendir(&self, _: &Request, node: INodeNo, _: OpenFlags, reply: ReplyOpen) {
        match self.ask(node, |dir| self.list(&dir.inode.get())) {
            Ok(listing) => {
                let handle = self.next_handle.fetch_add(1, Relaxed);
                lock(&self.listings).insert(handle, Arc::new(listing));
                reply.opened(FileHandle(handle), FopenFlags::empty());
            }
            Err(errno) => reply.error(errno),
        }
    }

    fn readdirplus(
        &self,
        _: &Request,
        _: INodeNo,
        handle: FileHandle,
        offset: u64,
        mut reply: ReplyDirectoryPlus,
    ) {
        let Some(listing) = lock(&self.listings).get(&handle.0).cloned() else {
            return reply.error(Errno::EBADF);
        };
        let (first, dots) = (offset as usize, listing.dots.len());
        if let Some(errno) = listing.failure.filter(|_| first >= dots + listing.entries.len()) {
            return reply.error(errno);
        }
        for index in first..dots + listing.entries.len() {
            // The kernel does not keep a placeholder, and learns of the damage when the name is used.
            let unread =
                |ino, file_type| (Duration::ZERO, (attributes::placeholder(ino, file_type), Generation(0)));
            let (name, (ttl, (attr, generation))) = match listing.dots.get(index) {
                Some(&(name, ino)) => (name.as_bytes(), unread(ino, Some(FileType::Dir))),
                None => {
                    let DirEntry { name, ino, file_type, .. } = &listing.entries[index - dots];
                    (
                        &name[..],
                        self.child(*ino).map_or_else(|_| unread(*ino, *file_type), |found| (FOREVER, found)),
                    )
                }
            };
            if reply.add(attr.ino, index as u64 + 1, OsStr::from_bytes(name), &ttl, &attr, generation) {
                break;
            }
        }
        reply.ok();
    }

    fn releasedir(&self, _: &Request, _: INodeNo, handle: FileHandle, _: OpenFlags, reply: ReplyEmpty) {
        lock(&self.listings).remove(&handle.0);
        reply.ok();
    }

    fn getxattr(&self, _: &Request, node: INodeNo, name: &OsStr, room: u32, reply: ReplyXattr) {
        let find =
            |kept: &Kept| match kept.xattrs().readable.iter().find(|xattr| xattr.name == name.as_bytes()) {
                Some(xattr) => Ok(Some(xattr.value.clone())),
                None => kept.xattrs().all_read.clone().map(|()| None),
            };
        send_if_room(reply, room, self.ask(node, find).and_then(|value| value.ok_or(Errno::NO_XATTR)));
    }

    fn listxattr(&self, request: &Request, node: INodeNo, room: u32, reply: ReplyXattr) {
        let list = |kept: &Kept| {
            kept.xattrs().all_read.clone()?;
            let names = kept.xattrs().readable.iter().map(|xattr| &xattr.name);
            // The kernel gives the values of these to root alone.
            let shown = names.filter(|name| request.uid() == Some(0) || !name.starts_with(b"trusted."));
            Ok(shown.flat_map(|name| name.iter().copied().chain([0])).collect())
        };
        send_if_room(reply, room, self.ask(node, list));
    }

    /// Nothing can be written, so no space is available. An AG whose free space cannot be read counts as full.
    fn statfs(&self, _: &Request, _: INodeNo, reply: ReplyStatfs) {
        let geometry = self.fs.geometry();
        let free_in = |ag: Ag<'_>| ag.bno()?.scan().map(|free| Ok(u64::from(free?.len))).sum::<Result<u64>>();
        let free = *self.free_blocks.get_or_init(|| self.fs.ags().filter_map(|ag| free_in(ag).ok()).sum());
        let block_size = geometry.block_size;
        reply.statfs(geometry.blocks, free, 0, 0, 0, block_size, MAX_NAME_LEN as u32, block_size);
    }
}

fn send(reply: ReplyData, bytes: Result<Vec<u8>, Errno>) {
    match bytes {
        Ok(bytes) => reply.data(&bytes),
        Err(errno) => reply.error(errno),
    }
}

/// A `room` of 0 asks for the size.
fn send_if_room(reply: ReplyXattr, room: u32, bytes: Result<Vec<u8>, Errno>) {
    match bytes {
        Ok(bytes) if room == 0 => reply.size(bytes.len().try_into().unwrap_or(u32::MAX)),
        Ok(bytes) if bytes.len() <= room as usize => reply.data(&bytes),
        Ok(_) => reply.error(Errno::ERANGE),
        Err(errno) => reply.error(errno),
    }
}

/// No map is left half changed by a panic.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
