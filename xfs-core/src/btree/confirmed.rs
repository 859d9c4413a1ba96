//! A bounded memory of checks that have passed, so that costly ones are not repeated.

use std::collections::HashSet;
use std::hash::Hash;
use std::sync::{PoisonError, RwLock};

use super::budget::Budget;

/// Forgetting costs only the check, so a full set simply starts again.
pub(crate) struct Confirmed<T> {
    passed: RwLock<HashSet<T>>,
    room: usize,
}

impl<T: Eq + Hash> Confirmed<T> {
    pub fn new(budget: &Budget) -> Self {
        Self { passed: RwLock::default(), room: budget.entries_for_confirmed() }
    }

    pub fn has(&self, check: &T) -> bool {
        self.passed.read().unwrap_or_else(PoisonError::into_inner).contains(check)
    }

    pub fn add(&self, check: T) {
        let mut passed = self.passed.write().unwrap_or_else(PoisonError::into_inner);
        if passed.len() == self.room {
            passed.clear();
        }
        passed.insert(check);
    }
}
