//! What a node does with a frame, checked from outside: a domain file and frames go in, and frames come out.

mod invariants;
mod strategies;
#[allow(dead_code)]
mod support;
