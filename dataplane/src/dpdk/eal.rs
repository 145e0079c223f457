//! DPDK's environment abstraction layer: started once, and never torn down.

use std::ffi::{CString, c_char, c_int};
use std::io;
use std::sync::Mutex;

use super::{last_error, log};

/// Proof that the EAL is running.
#[derive(Clone, Copy, Debug)]
pub struct Eal(());

impl Eal {
    /// Starts the EAL, or joins it if it was started with the same arguments.
    pub fn start(arguments: &[String]) -> io::Result<Self> {
        static STARTED_WITH: Mutex<Option<Vec<String>>> = Mutex::new(None);
        let mut started_with =
            STARTED_WITH.lock().map_err(|_| io::Error::other("an earlier start failed"))?;
        match &*started_with {
            Some(earlier) if earlier == arguments => return Ok(Self(())),
            Some(_) => return Err(io::Error::other("it is already running with other arguments")),
            None => {}
        }

        let words = std::iter::once("chainring").chain(arguments.iter().map(String::as_str));
        let words = words.map(CString::new).collect::<Result<Vec<_>, _>>()?;
        let count = c_int::try_from(words.len()).map_err(io::Error::other)?;
        // The EAL keeps pointers into its arguments, so they are never freed.
        let argv: Vec<*mut c_char> =
            words.into_iter().map(CString::into_raw).chain([std::ptr::null_mut()]).collect();

        log::redirect();
        allow_more_files();
        // SAFETY: `argv` holds `count` C strings that live for ever, and the lock keeps out a second caller.
        if unsafe { dpdk_sys::rte_eal_init(count, argv.leak().as_mut_ptr()) } < 0 {
            return Err(last_error());
        }
        *started_with = Some(arguments.to_vec());
        Ok(Self(()))
    }

    pub fn has_hugepages(self) -> bool {
        // SAFETY: reads a setting that is fixed once the EAL runs.
        unsafe { dpdk_sys::rte_eal_has_hugepages() != 0 }
    }

    /// How fast [`cycles`] counts.
    pub fn cycles_per_second(self) -> u64 {
        // SAFETY: reads a value that is fixed once the EAL runs.
        unsafe { dpdk_sys::rte_get_tsc_hz() }
    }

    /// Runs `work` with this thread as an lcore, which gives it a cache in every pool.
    pub fn as_worker<T>(self, work: impl FnOnce() -> T) -> io::Result<T> {
        // SAFETY: the EAL is running, and the call touches only this thread's state and a locked table.
        if unsafe { dpdk_sys::rte_thread_register() } != 0 {
            return Err(last_error());
        }
        let result = log::route(log::Route::Queue, work);
        // SAFETY: this thread was registered above.
        unsafe { dpdk_sys::rte_thread_unregister() };
        Ok(result)
    }
}

/// The CPU's time stamp counter.
#[inline(always)]
pub fn cycles() -> u64 {
    // SAFETY: every x86-64 CPU has the instruction, and it touches no memory.
    unsafe { std::arch::x86_64::_rdtsc() }
}

/// Each kernel interface takes a socket for each worker, and the usual limit of 1,024 is only there for `select`.
fn allow_more_files() {
    let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
    // SAFETY: both calls touch only `limit`.
    unsafe {
        if libc::getrlimit(libc::RLIMIT_NOFILE, &mut limit) == 0 {
            libc::setrlimit(libc::RLIMIT_NOFILE, &libc::rlimit { rlim_cur: limit.rlim_max, ..limit });
        }
    }
}
