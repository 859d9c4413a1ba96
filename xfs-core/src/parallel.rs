//! The core's thread pool: long calls spread their work over threads through this module.
//!
//! [`ThreadPool`] runs numbered units of work and reports progress, [`sort_by_key`] sorts, and
//! [`with_background`] runs one producer beside its consumer. Threads are scoped to the call or the
//! iterator that starts them. So work can borrow from its caller, no read outlives the call, and an idle
//! `Filesystem` holds no thread, which keeps it usable after a `fork`.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread;

use rustix::thread::{
    CpuSet, SecureComputingMode, sched_getaffinity, sched_setaffinity, secure_computing_mode,
};

use crate::error::{Error, Result};
use crate::monitor::Monitor;

/// The threads that one call may use, and its progress monitor. `Filesystem::thread_pool` makes one.
pub(crate) struct ThreadPool<'a, 'm> {
    pub threads: usize,
    pub monitor: &'a mut Monitor<'m>,
}

impl ThreadPool<'_, '_> {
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
        let worker = || {
            let mut state = new_state();
            std::iter::from_fn(claim).for_each(|unit| work(&mut state, unit));
            state
        };
        self.monitor.report(stage, 0, units as u64)?;
        let (own, others) = with_workers(self.threads.min(units).saturating_sub(1), worker, || {
            let mut state = new_state();
            let outcome = std::iter::from_fn(claim).try_for_each(|unit| {
                work(&mut state, unit);
                self.monitor.report(stage, unit as u64, units as u64)
            });
            // After a cancellation, this keeps the workers from starting more.
            next.store(units, Relaxed);
            outcome.map(|()| state)
        });
        let states = std::iter::once(own?).chain(others).collect();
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
    let sort_low = || sort_by_key(&mut *low, threads / 2, key);
    if with_background(sort_low, || sort_by_key(high, threads - threads / 2, key)).is_err() {
        low.sort_unstable_by_key(key);
        high.sort_unstable_by_key(key);
    }
}

/// Runs `worker` on up to `count` new threads and `own` on this one, and returns all their results.
///
/// A thread that cannot be started is left out, so `own` must be able to do all the work alone.
pub(crate) fn with_workers<T, W: Send>(
    count: usize,
    worker: impl Fn() -> W + Sync,
    own: impl FnOnce() -> T,
) -> (T, Vec<W>) {
    thread::scope(|scope| {
        let spawn = |_| {
            start(&worker, |worker| thread::Builder::new().spawn_scoped(scope, move || worker.run())).ok()
        };
        let workers: Vec<_> = (0..count).filter_map(spawn).collect();
        (own(), workers.into_iter().map(join).collect())
    })
}

/// Runs `background` on a new thread and `own` on this one, and waits for both.
///
/// If the thread cannot be started, neither runs.
pub(crate) fn with_background<T>(background: impl FnOnce() + Send, own: impl FnOnce() -> T) -> Result<T> {
    thread::scope(|scope| {
        let started =
            start(background, |worker| thread::Builder::new().spawn_scoped(scope, move || worker.run()));
        let thread = started.map_err(|cause| Error::io("cannot start a thread", cause))?;
        let result = own();
        join(thread);
        Ok(result)
    })
}

/// Starts a worker for an iterator, which outlasts any one call. The iterator must join it when it is dropped.
pub(crate) fn start_for_iterator(worker: impl FnOnce() + Send + 'static) -> Option<thread::JoinHandle<()>> {
    start(worker, |worker| thread::Builder::new().spawn(move || worker.run())).ok()
}

/// A new thread's work, and the core of the thread that started it.
struct Worker<F> {
    work: F,
    parent_core: Option<usize>,
}

/// Linux may leave a new thread on its parent's core for longer than a short job takes, above all in a
/// virtual machine that was idle. So the parent lets it run at once, and it moves itself.
fn start<F, T>(work: F, spawn: impl FnOnce(Worker<F>) -> T) -> T {
    let started = spawn(Worker { work, parent_core: current_core() });
    thread::yield_now();
    started
}

/// From /proc, since rustix's `sched_getcpu` looks for the vDSO, and that crashes under valgrind.
fn current_core() -> Option<usize> {
    /// `processor` is the 39th field of proc_pid_stat(5), and the thread's name is the second.
    const AFTER_THE_NAME: usize = 36;
    let stat = std::fs::read_to_string("/proc/thread-self/stat").ok()?;
    stat.rsplit_once(") ")?.1.split(' ').nth(AFTER_THE_NAME)?.parse().ok()
}

impl<T, F: FnOnce() -> T> Worker<F> {
    fn run(self) -> T {
        // A seccomp filter may kill the process for setting an affinity.
        if let Some(core) = self.parent_core.filter(|&core| core < CpuSet::MAX_CPU)
            && current_core() == Some(core)
            && secure_computing_mode() == Ok(SecureComputingMode::Disabled)
            && let Ok(allowed) = sched_getaffinity(None)
        {
            let mut others = allowed;
            others.unset(core);
            // It is pinned to nothing afterwards. With one core the first call fails, and it stays.
            let _ = sched_setaffinity(None, &others).and_then(|()| sched_setaffinity(None, &allowed));
        }
        (self.work)()
    }
}

/// Passes a worker's panic on to the caller.
fn join<T>(thread: thread::ScopedJoinHandle<'_, T>) -> T {
    thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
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
