//! A thin volume as a device. What was never provisioned reads as zeros.

use std::io;
use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError};

use xfs_core::{Device, Layer, Role, Segment};

use super::pool::Pool;
use super::reverse::Window;
use crate::lvm::group::Group;
use crate::problem::at;
use crate::striping::{Prefetch, check_read};

pub(in crate::lvm) struct ThinVolume {
    pool: Arc<Pool>,
    /// An index into the group's logical volumes.
    lv: usize,
    size: u64,
    /// The root block of its mapping tree.
    root: u64,
    /// The window of the reverse index that was used last.
    window: Mutex<Option<Arc<Window>>>,
}

impl ThinVolume {
    pub fn new(pool: Arc<Pool>, lv: usize, device_id: u64) -> io::Result<Self> {
        let size = pool.data.group.metadata.lvs[lv].size();
        Ok(Self { root: pool.root_of(device_id)?, pool, lv, size, window: Mutex::new(None) })
    }

    fn group(&self) -> &Group {
        &self.pool.data.group
    }

    /// Visits the provisioned parts of `bytes` in order, each as its offset and its bytes in the pool's data.
    fn provisioned(
        &self,
        bytes: Range<u64>,
        mut visit: impl FnMut(u64, Range<u64>) -> io::Result<()>,
    ) -> io::Result<()> {
        let (start, end, unit) = (bytes.start, bytes.end.min(self.size), self.pool.block_size);
        if start >= end {
            return Ok(());
        }
        let visited = self.pool.runs(self.root, start / unit..end.div_ceil(unit), &mut |run| {
            let (from, to) = (start.max(run.block * unit), end.min((run.block + run.len) * unit));
            let data = run.data_block * unit + (from - run.block * unit);
            visit(from, data..data + (to - from))
        });
        visited.map_err(|cause| at(self.name(), &cause))
    }

    fn window_around(&self, data_block: u64) -> io::Result<Arc<Window>> {
        let mut last = self.window.lock().unwrap_or_else(PoisonError::into_inner);
        let window = match last.take().filter(|window| window.data_blocks.contains(&data_block)) {
            Some(window) => window,
            None => {
                let blocks = 0..self.size.div_ceil(self.pool.block_size);
                let window = Window::new(&self.pool, self.root, blocks, data_block);
                Arc::new(window.map_err(|cause| at(self.name(), &cause))?)
            }
        };
        Ok(Arc::clone(last.insert(window)))
    }

    /// The role of the pool's data at `offset`, and for how much of `len` it holds.
    fn role_in_pool(&self, offset: u64, len: u64) -> io::Result<(Role, u64)> {
        let (pool, unit) = (&*self.pool, self.pool.block_size);
        let block = offset / unit;
        if block >= pool.blocks {
            return Ok((Role::Unused, len));
        }
        let window = self.window_around(block)?;
        let (role, end) = match window.next_run(block) {
            Some(run) if run.data_block <= block => {
                let own = run.block * unit + (offset - run.data_block * unit);
                let end = (run.data_block + run.len) * unit;
                match self.size.saturating_sub(own) {
                    0 => (Role::Unused, end),
                    left => (Role::Data { offset: own, redundant: false }, end.min(offset + left)),
                }
            }
            next => {
                let limit = next.map_or(window.data_blocks.end, |run| run.data_block);
                let (owner, alike) = window.owner(pool, block..limit.min((offset + len).div_ceil(unit)));
                // A volume that has shrunk keeps the blocks beyond its end.
                let other = owner.filter(|&lv| lv != self.lv).map(|lv| Arc::clone(&self.group().names[lv]));
                (other.map_or(Role::Unused, Role::Volume), (block + alike) * unit)
            }
        };
        Ok((role, len.min(end - offset)))
    }
}

impl Device for ThinVolume {
    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        check_read(self.name(), self.size, offset, buffer.len())?;
        let mut filled = 0;
        self.provisioned(offset..offset + buffer.len() as u64, |start, data| {
            let from = (start - offset) as usize;
            buffer[filled..from].fill(0);
            filled = from + (data.end - data.start) as usize;
            self.pool.data.read_exact_at(&mut buffer[from..filled], data.start)
        })?;
        buffer[filled..].fill(0);
        Ok(())
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.size)
    }

    fn prefetch(&self, offset: u64, len: u64) {
        let mut prefetch = Prefetch::new(self.members());
        // The read that follows reports an error.
        let _ = self
            .map_down(offset..offset.saturating_add(len), &mut |part| prefetch.add(part.member, part.bytes));
        prefetch.finish();
    }

    fn as_layer(&self) -> Option<&dyn Layer> {
        Some(self)
    }
}

impl Layer for ThinVolume {
    fn name(&self) -> &str {
        &self.group().names[self.lv]
    }

    fn members(&self) -> &[Arc<dyn Device>] {
        &self.group().members
    }

    fn map_down(&self, bytes: Range<u64>, found: &mut dyn FnMut(Segment)) -> io::Result<()> {
        self.provisioned(bytes, |start, data| {
            for (in_pool, member, bytes) in self.pool.data.present(data.clone()) {
                let offset = start + (in_pool - data.start);
                found(Segment::new(member, bytes, Role::Data { offset, redundant: false }));
            }
            Ok(())
        })
    }

    fn map_up(&self, member: usize, bytes: Range<u64>, found: &mut dyn FnMut(Segment)) -> io::Result<()> {
        let data = |offset, len| self.role_in_pool(offset, len);
        let metadata = |_, len| Ok((Role::Metadata, len));
        let own = [(self.pool.data.lv, &data as _), (self.pool.trees.volume.lv, &metadata as _)];
        self.group().map_up(member, bytes, &own, found)
    }
}
