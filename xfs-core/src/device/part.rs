//! The simplest [`Layer`]: consecutive bytes of one device, as a partition is. Unlike a bare [`Window`], it
//! can say where its bytes lie below.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use super::layer::{Layer, Role, Segment};
use super::source::Device;
use super::window::Window;

pub(crate) struct Part {
    whole: [Arc<dyn Device>; 1],
    bytes: Range<u64>,
    reader: Window<Arc<dyn Device>>,
}

impl Part {
    /// `bytes` may reach past the end of `whole`.
    pub fn of(whole: &Arc<dyn Device>, bytes: Range<u64>) -> Arc<dyn Device> {
        let reader = Window::new(whole.clone(), bytes.clone());
        Arc::new(Self { whole: [whole.clone()], bytes, reader })
    }

    /// All of `whole`, read through `reader`, which has the same bytes but may refuse some.
    pub fn read_through(whole: &Arc<dyn Device>, reader: Arc<dyn Device>) -> Arc<dyn Device> {
        Arc::new(Self {
            whole: [whole.clone()],
            bytes: 0..u64::MAX,
            reader: Window::new(reader, 0..u64::MAX),
        })
    }

    fn clip(&self, bytes: Range<u64>) -> Range<u64> {
        bytes.start.max(self.bytes.start)..bytes.end.min(self.bytes.end)
    }
}

impl Device for Part {
    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        self.reader.read_exact_at(buffer, offset)
    }

    fn size(&self) -> io::Result<u64> {
        self.reader.size()
    }

    fn prefetch(&self, offset: u64, len: u64) {
        self.reader.prefetch(offset, len);
    }

    fn as_layer(&self) -> Option<&dyn Layer> {
        Some(self)
    }
}

impl Layer for Part {
    fn name(&self) -> &str {
        "the partition"
    }

    fn members(&self) -> &[Arc<dyn Device>] {
        &self.whole
    }

    fn map_down(&self, bytes: Range<u64>, found: &mut dyn FnMut(Segment)) -> io::Result<()> {
        let below = |byte: u64| byte.saturating_add(self.bytes.start);
        let inside = self.clip(below(bytes.start)..below(bytes.end));
        if !inside.is_empty() {
            found(Segment::new(0, inside, Role::Data { offset: bytes.start, redundant: false }));
        }
        Ok(())
    }

    /// A partition knows nothing of the bytes around it, so it leaves them out.
    fn map_up(&self, _member: usize, bytes: Range<u64>, found: &mut dyn FnMut(Segment)) -> io::Result<()> {
        let inside = self.clip(bytes);
        if !inside.is_empty() {
            let offset = inside.start - self.bytes.start;
            found(Segment::new(0, inside, Role::Data { offset, redundant: false }));
        }
        Ok(())
    }
}
