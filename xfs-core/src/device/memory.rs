//! An image in memory, as a [`Device`]: what `OpenOptions::open_bytes` reads.

use std::io;

use super::source::Device;

pub(crate) struct Memory<B>(pub B);

impl<B: AsRef<[u8]> + Send + Sync> Device for Memory<B> {
    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        let rest = usize::try_from(offset).ok().and_then(|offset| self.0.as_ref().get(offset..));
        let bytes = rest.and_then(|rest| rest.get(..buffer.len())).ok_or(io::ErrorKind::UnexpectedEof)?;
        buffer.copy_from_slice(bytes);
        Ok(())
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.0.as_ref().len() as u64)
    }
}
