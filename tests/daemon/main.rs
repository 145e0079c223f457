//! `replay` and the manual, tested on the real binary. Tests of a running node are in `tests/live`.

#![cfg(test)]

mod files;
mod manual;
mod replay;
