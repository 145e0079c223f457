//! Ports and workers on DPDK's virtual devices, without root. `scripts/test-memory` runs these under valgrind.

#![allow(clippy::unwrap_used)]

mod capture;
mod copies;
mod devices;
mod replay;
mod start;
mod support;
