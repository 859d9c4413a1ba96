//! Handles that borrow from others, and so keep them alive.

use std::any::Any;
use std::ops::{Deref, DerefMut};
use std::sync::Arc;

use super::failure::Result;

/// A value together with the owner that it borrows from.
pub(crate) struct Keeping<T> {
    // Fields drop in this order.
    value: T,
    _owner: Option<Arc<dyn Any + Send + Sync>>,
}

impl<T> Keeping<T> {
    /// A value that borrows nothing.
    pub fn nothing(value: T) -> Self {
        Self { value, _owner: None }
    }

    /// # Safety
    /// The reference is `'static` in name only: neither it nor anything that borrows from it may be
    /// used once the result has been dropped.
    pub unsafe fn new<O: Send + Sync + 'static>(
        owner: &Arc<O>,
        make: impl FnOnce(&'static O) -> Result<T>,
    ) -> Result<Self> {
        // SAFETY: what an `Arc` holds does not move, and our clone outlives the value.
        let value = make(unsafe { &*Arc::as_ptr(owner) })?;
        Ok(Self { value, _owner: Some(Arc::clone(owner) as _) })
    }
}

impl<T> Deref for Keeping<T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        &self.value
    }
}

impl<T> DerefMut for Keeping<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut T {
        &mut self.value
    }
}
