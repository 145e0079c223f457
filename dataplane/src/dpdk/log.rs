//! Brings DPDK's log into `tracing`, without letting a worker write it.

use std::cell::Cell;
use std::ffi::c_char;
use std::sync::LazyLock;

use arrayvec::ArrayVec;
use crossbeam::queue::ArrayQueue;

/// Where the messages of one thread go.
#[derive(Clone, Copy)]
pub(super) enum Route {
    Log,
    /// To [`flush_worker_log`]. What does not fit is lost, which limits the rate.
    Queue,
    Nowhere,
}

type Line = ArrayVec<u8, 200>;

static QUEUED: LazyLock<ArrayQueue<(u32, Line)>> = LazyLock::new(|| ArrayQueue::new(2));

thread_local! {
    static ROUTE: Cell<Route> = const { Cell::new(Route::Log) };
}

pub(super) fn redirect() {
    LazyLock::force(&QUEUED);
    // SAFETY: `sink` has the declared signature and may be called from any thread.
    unsafe { dpdk_sys::shim_log_to(Some(sink)) }
}

pub(super) fn route<T>(route: Route, work: impl FnOnce() -> T) -> T {
    let before = ROUTE.replace(route);
    let result = work();
    ROUTE.set(before);
    result
}

/// Logs what drivers said on worker threads.
pub fn flush_worker_log() {
    for (level, line) in std::iter::from_fn(|| QUEUED.pop()).take(QUEUED.capacity()) {
        emit(level, &line);
    }
}

unsafe extern "C" fn sink(level: u32, text: *const c_char, len: usize) {
    // SAFETY: stdio passes `len` readable bytes.
    let text = unsafe { std::slice::from_raw_parts(text.cast::<u8>(), len) };
    match ROUTE.get() {
        Route::Log => emit(level, text),
        Route::Queue => _ = QUEUED.push((level, text.iter().copied().take(Line::new().capacity()).collect())),
        Route::Nowhere => {}
    }
}

/// Each level is lowered by one: DPDK calls much an error that it then works around.
fn emit(level: u32, text: &[u8]) {
    for line in String::from_utf8_lossy(text).lines().filter(|line| !line.trim().is_empty()) {
        let line = line.trim().replace(char::is_control, " ");
        match level {
            ..=dpdk_sys::RTE_LOG_ERR => tracing::warn!(target: "dpdk", "{line}"),
            dpdk_sys::RTE_LOG_WARNING => tracing::info!(target: "dpdk", "{line}"),
            _ => tracing::debug!(target: "dpdk", "{line}"),
        }
    }
}
