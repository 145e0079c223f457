//! What a node does with a frame, checked from outside: a domain file and frames go in, and frames come out.

#![allow(clippy::unwrap_used)]

mod answers;
mod arrival;
mod boundary;
mod bypass;
mod choice;
mod classifier;
mod entropy;
mod errors;
mod fast;
mod flow_cache;
mod fragments;
mod geneve;
mod invariants;
mod label_overlays;
mod learned;
mod logs;
mod lookups;
mod marking;
mod martians;
mod metadata;
mod meters;
mod mtu;
mod nsh;
mod nsh_stacking;
mod parallel;
mod payloads;
mod picked_tunnels;
mod pools;
mod proxy;
mod rfc_pages;
mod routing;
mod segments;
mod sides;
mod sids;
mod stacking;
mod strategies;
mod support;
mod swapping;
mod tenants;
mod trunks;
mod tunnels;
mod twins;
