//! Spreading a list of independent units of work over threads.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread;

use crate::error::Result;
use crate::monitor::Monitor;

/// The threads that one call may use, and who watches them.
pub(crate) struct Crew<'a, 'm> {
    pub threads: usize,
    pub monitor: &'a mut Monitor<'m>,
}

impl Crew<'_, '_> {
    /// Calls `work` for each index below `units`, and returns each thread's state.
    ///
    /// Units are started in order, but which thread gets which is left to chance. The calling
    /// thread works too, and reports progress between its units. The only error is cancellation.
    pub fn fold<S: Send>(
        &mut self,
        stage: &'static str,
        units: usize,
        new_state: impl Fn() -> S + Sync,
        work: impl Fn(&mut S, usize) + Sync,
    ) -> Result<Vec<S>> {
        let next = AtomicUsize::new(0);
        let claim = || Some(next.fetch_add(1, Relaxed)).filter(|&unit| unit < units);
        let assist = || {
            let mut state = new_state();
            std::iter::from_fn(claim).for_each(|unit| work(&mut state, unit));
            state
        };
        self.monitor.report(stage, 0, units as u64)?;
        let states = thread::scope(|scope| {
            // A thread that cannot be started leaves its share to the others.
            let spawn = |_| thread::Builder::new().spawn_scoped(scope, assist).ok();
            let assistants: Vec<_> = (1..self.threads.min(units)).filter_map(spawn).collect();
            let mut state = new_state();
            let outcome = std::iter::from_fn(claim).try_for_each(|unit| {
                work(&mut state, unit);
                self.monitor.report(stage, unit as u64, units as u64)
            });
            next.store(units, Relaxed);
            let mut states = vec![state];
            for assistant in assistants {
                states.push(assistant.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
            }
            outcome.map(|()| states)
        })?;
        self.monitor.report(stage, units as u64, units as u64)?;
        Ok(states)
    }

    /// The result of `work` for each index below `units`, in order.
    pub fn map<T: Send>(
        &mut self,
        stage: &'static str,
        units: usize,
        work: impl Fn(usize) -> T + Sync,
    ) -> Result<Vec<T>> {
        let parts = self.fold(stage, units, Vec::new, |results, unit| results.push((unit, work(unit))))?;
        let mut results: Vec<(usize, T)> = parts.into_iter().flatten().collect();
        results.sort_unstable_by_key(|&(unit, _)| unit);
        Ok(results.into_iter().map(|(_, result)| result).collect())
    }
}

/// An unstable sort in place, on up to `threads` threads.
pub(crate) fn sort_by_key<T: Send, K: Ord>(items: &mut [T], threads: usize, key: &(impl Fn(&T) -> K + Sync)) {
    const WORTH_A_THREAD: usize = 1 << 15;
    if threads < 2 || items.len() < WORTH_A_THREAD || items.is_sorted_by_key(key) {
        return items.sort_unstable_by_key(key);
    }
    let (low, _, high) = items.select_nth_unstable_by_key(items.len() / 2, key);
    let assisted = thread::scope(|scope| {
        let assistant =
            thread::Builder::new().spawn_scoped(scope, || sort_by_key(&mut *low, threads / 2, key));
        sort_by_key(high, threads - threads / 2, key);
        assistant.is_ok()
    });
    if !assisted {
        low.sort_unstable_by_key(key);
    }
}

/// Joins the threads' lists without a second copy of the longest.
pub(crate) fn concat<T>(parts: impl IntoIterator<Item = Vec<T>>) -> Vec<T> {
    parts.into_iter().fold(Vec::new(), |a, b| {
        let (mut longer, mut shorter) = if a.len() >= b.len() { (a, b) } else { (b, a) };
        longer.reserve_exact(shorter.len());
        longer.append(&mut shorter);
        longer
    })
}
