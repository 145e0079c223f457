//! Compiling, which any thread may do for the engine.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::compile::{Compiler, Program, Revision, UnknownNode};
use crate::domain::{Domain, Mac};

/// A handle on an engine's compiler.
#[derive(Clone)]
pub struct Preparer(Arc<Mutex<Compiler>>);

/// A domain, compiled for one engine. Install each before preparing the next: they hand meters on.
#[derive(Clone)]
pub struct Prepared {
    pub(super) domain: Arc<Domain>,
    pub(super) program: Arc<Program>,
}

impl Preparer {
    pub(super) fn new(compiler: Compiler) -> Self {
        Self(Arc::new(Mutex::new(compiler)))
    }

    /// As [`Compiler::set_port_macs`].
    pub fn set_port_macs(&self, port_macs: Vec<Mac>) {
        self.compiler().set_port_macs(port_macs);
    }

    pub fn prepare(&self, revision: impl Into<Revision>) -> Result<Prepared, UnknownNode> {
        let revision = revision.into();
        let program = Arc::new(self.compiler().revise(&revision)?);
        Ok(Prepared { domain: Arc::clone(revision.domain()), program })
    }

    pub(super) fn compiler(&self) -> MutexGuard<'_, Compiler> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
