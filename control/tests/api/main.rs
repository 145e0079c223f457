//! The control socket and the saved state.

#![cfg(test)]

mod saved;
mod socket;
