//! Finds the system's DPDK, compiles the shim and generates bindings for what chainring uses.

use std::path::PathBuf;
use std::{env, panic, process};

/// Drivers are not among these: the EAL loads them at run time.
const LIBRARIES: &[&str] = &["rte_ethdev", "rte_mbuf", "rte_mempool", "rte_eal"];

const FUNCTIONS: &[&str] = &[
    "shim_.*",
    "rte_dev_probe",
    "rte_eal_(init|has_hugepages)",
    "rte_eth_(allmulticast_enable|promiscuous_enable|promiscuous_disable)",
    "rte_eth_(macaddr_get|stats_get|rx_queue_setup|tx_queue_setup)",
    "rte_eth_dev_(adjust_nb_rx_tx_desc|default_mac_addr_set|info_get|set_mtu|socket_id|start|stop)",
    "rte_eth_dev_set_link_(up|down)",
    "rte_eth_iterator_(init|next|cleanup)",
    "rte_get_tsc_hz",
    "rte_mempool_in_use_count",
    "rte_pktmbuf_(free_bulk|pool_create)",
    "rte_thread_(register|unregister)",
];

const CONSTANTS: &[&str] =
    &["SHIM_.*", "RTE_(MAX_ETHPORTS|PKTMBUF_HEADROOM|PTYPE_TUNNEL_MASK)", "RTE_LOG_(ERR|WARNING)"];

fn main() {
    println!("cargo::rerun-if-changed=src/shim.c");
    println!("cargo::rerun-if-changed=src/shim.h");

    let dpdk = pkg_config::Config::new().atleast_version("22.11").cargo_metadata(false).probe("libdpdk");
    let dpdk = dpdk
        .unwrap_or_else(|error| missing("DPDK 22.11 or later", "libdpdk-dev pkg-config", &error.to_string()));

    // DPDK's own baseline, whatever this machine or its pkg-config file would allow.
    let mut flags =
        vec!["-march=corei7".to_owned(), "-D_GNU_SOURCE".to_owned(), "-includerte_config.h".to_owned()];
    flags.extend(dpdk.include_paths.iter().map(|path| format!("-isystem{}", path.display())));

    cc::Build::new().file("src/shim.c").flags(&flags).opt_level(3).compile("shim");
    for path in &dpdk.link_paths {
        println!("cargo::rustc-link-search=native={}", path.display());
    }
    for library in LIBRARIES {
        println!("cargo::rustc-link-lib={library}");
    }
    generate(&flags);
}

fn generate(flags: &[String]) {
    // bindgen panics when it cannot load libclang.
    if panic::catch_unwind(bindgen::clang_version).is_err() {
        missing("libclang", "libclang-dev", "");
    }
    let bindings = bindgen::builder()
        .header("src/shim.h")
        .clang_args(flags)
        .allowlist_function(FUNCTIONS.join("|"))
        .allowlist_var(CONSTANTS.join("|"))
        .opaque_type("rte_(mempool|device|bus|class)")
        .allowlist_type("shim_mbuf_field")
        .prepend_enum_name(false)
        .derive_default(true)
        .generate_comments(false)
        .generate()
        .unwrap_or_else(|error| {
            missing("A usable set of DPDK headers", "libdpdk-dev libclang-dev", &error.to_string())
        });
    let out = PathBuf::from(env::var_os("OUT_DIR").expect("cargo sets OUT_DIR"));
    bindings.write_to_file(out.join("bindings.rs")).expect("OUT_DIR is writable");
}

fn missing(what: &str, packages: &str, detail: &str) -> ! {
    eprintln!("{detail}\n\n{what} was not found. On Debian or Ubuntu: sudo apt-get install {packages}");
    process::exit(1)
}
