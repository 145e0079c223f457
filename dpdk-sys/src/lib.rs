//! Bindings to the system's DPDK. Names that start with `shim_` are described in `shim.h`.

#![allow(non_camel_case_types, non_snake_case, non_upper_case_globals, unsafe_op_in_unsafe_fn, clippy::all)]

include!(concat!(env!("OUT_DIR"), "/bindings.rs"));
