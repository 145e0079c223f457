//! An Ethernet device: found as a [`Device`], then started as a [`Port`].

use std::cell::Cell;
use std::ffi::{CStr, CString};
use std::io;
use std::marker::PhantomData;
use std::sync::{Arc, Mutex, PoisonError, RwLock};

use dpdk_sys as sys;

use super::pool::socket_id;
use super::queue::Shared;
use super::{Eal, Pool, RxQueue, TxQueue, check, log};
use crate::wire::Mac;

/// The sole right to a port number. The device is closed when it ends.
#[derive(Debug)]
pub(super) struct Claim(u16);

static CLAIMED: Mutex<Vec<u16>> = Mutex::new(Vec::new());

impl Claim {
    fn new(id: u16) -> io::Result<Self> {
        let mut claimed = CLAIMED.lock().unwrap_or_else(PoisonError::into_inner);
        if claimed.contains(&id) {
            return Err(io::ErrorKind::ResourceBusy.into());
        }
        claimed.push(id);
        Ok(Self(id))
    }

    #[inline(always)]
    pub fn id(&self) -> u16 {
        self.0
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        // SAFETY: every queue keeps the claim alive, so none is left.
        log::route(log::Route::Nowhere, || unsafe { sys::shim_close(self.0) });
        CLAIMED.lock().unwrap_or_else(PoisonError::into_inner).retain(|&id| id != self.0);
    }
}

/// A device that has a driver, and no queues yet.
pub struct Device {
    claim: Claim,
    info: sys::rte_eth_dev_info,
}

/// How a device is to be set up.
#[derive(Clone, Copy, Debug)]
pub struct Queues {
    pub rx: u16,
    pub tx: u16,
    pub mtu: u16,
    /// The device is to verify checksums, if it can.
    pub checksums: bool,
    /// The device connects to a peer when it starts, so it may fail to, and is started again by [`Port::redial`].
    pub dials: bool,
}

impl Device {
    /// The descriptors asked for in each ring.
    pub const RING: u16 = 1024;

    /// Finds the device called `name`, or else has a driver make it from `devargs`.
    pub fn open(_: Eal, name: &str, devargs: &str) -> io::Result<Self> {
        let (name, devargs) = (CString::new(name)?, CString::new(devargs)?);
        if find(&name).is_none() {
            // SAFETY: the EAL is running, and copies the string.
            check(unsafe { sys::rte_dev_probe(devargs.as_ptr()) })?;
        }
        let claim = Claim::new(find(&name).ok_or(io::ErrorKind::NotFound)?)?;
        let mut info = sys::rte_eth_dev_info::default();
        // SAFETY: the port is ours, and `info` is writable.
        check(unsafe { sys::rte_eth_dev_info_get(claim.0, &mut info) })?;
        Ok(Self { claim, info })
    }

    pub fn driver(&self) -> String {
        if self.info.driver_name.is_null() {
            return String::new();
        }
        // SAFETY: the name is a constant of the driver, which stays loaded.
        unsafe { CStr::from_ptr(self.info.driver_name) }.to_string_lossy().into_owned()
    }

    pub fn numa_node(&self) -> Option<u32> {
        // SAFETY: the port is ours.
        u32::try_from(unsafe { sys::rte_eth_dev_socket_id(self.claim.0) }).ok()
    }

    /// The most receive and transmit queues that it reports.
    pub fn max_queues(&self) -> (u16, u16) {
        (self.info.max_rx_queues, self.info.max_tx_queues)
    }

    pub fn max_mtu(&self) -> u16 {
        // A driver that states no MTU still states a frame size, with Ethernet header and CRC.
        let by_frame = self.info.max_rx_pktlen.saturating_sub(18);
        self.info.max_mtu.min(by_frame.try_into().unwrap_or(u16::MAX))
    }

    pub fn start(self, queues: Queues, pool: Pool) -> io::Result<(Port, Vec<RxQueue>, Vec<TxQueue>)> {
        // Some drivers report offloads that they then refuse.
        self.set_up(queues, pool, true).or_else(|_| self.set_up(queues, pool, false))?;
        let shared = Arc::new(Shared { claim: self.claim, gate: queues.dials.then(RwLock::default) });
        let mut port = Port(Arc::clone(&shared), PhantomData);
        if queues.dials {
            port.redial();
        } else {
            // SAFETY: the port is ours, and its queues are set up but not yet issued.
            check(unsafe { sys::rte_eth_dev_start(port.id()) })?;
        }
        let rx = (0..queues.rx).map(|queue| RxQueue { port: Arc::clone(&shared), queue }).collect();
        let tx = (0..queues.tx).map(|queue| TxQueue { port: Arc::clone(&shared), queue }).collect();
        Ok((port, rx, tx))
    }

    fn set_up(&self, queues: Queues, pool: Pool, offloads: bool) -> io::Result<()> {
        let (id, node) = (self.claim.0, socket_id(self.numa_node()).cast_unsigned());
        let (mut rx_ring, mut tx_ring) = (Self::RING, Self::RING);
        let mtu = queues.mtu.max(self.info.min_mtu);
        let checksums = offloads && queues.checksums;
        // SAFETY: the port is ours and stopped, the pool lives for ever, and null asks for default thresholds.
        unsafe {
            check(sys::shim_configure(id, &self.info, queues.rx, queues.tx, mtu, offloads, checksums))?;
            check(sys::rte_eth_dev_adjust_nb_rx_tx_desc(id, &mut rx_ring, &mut tx_ring))?;
            for queue in 0..queues.rx {
                check(sys::rte_eth_rx_queue_setup(
                    id,
                    queue,
                    rx_ring,
                    node,
                    std::ptr::null(),
                    pool.as_ptr(),
                ))?;
            }
            for queue in 0..queues.tx {
                check(sys::rte_eth_tx_queue_setup(id, queue, tx_ring, node, std::ptr::null()))?;
            }
            // Most drivers have taken the MTU already. Those that front a kernel interface need this call.
            if mtu > 1500 {
                log::route(log::Route::Nowhere, || sys::rte_eth_dev_set_mtu(id, mtu));
            }
        }
        Ok(())
    }
}

fn find(name: &CStr) -> Option<u16> {
    let mut iterator = sys::rte_dev_iterator::default();
    // SAFETY: `name` outlives the iterator. Cleaning up is allowed after its end, too.
    log::route(log::Route::Nowhere, || unsafe {
        check(sys::rte_eth_iterator_init(&mut iterator, name.as_ptr())).ok()?;
        let id = sys::rte_eth_iterator_next(&mut iterator);
        sys::rte_eth_iterator_cleanup(&mut iterator);
        (u32::from(id) < sys::RTE_MAX_ETHPORTS).then_some(id)
    })
}

/// The control side of a started device. DPDK allows these calls beside bursts, but not beside each other,
/// so it is not `Sync`.
#[derive(Debug)]
pub struct Port(Arc<Shared>, PhantomData<Cell<()>>);

impl Port {
    pub fn mac(&mut self) -> Mac {
        let mut address = sys::rte_ether_addr::default();
        // SAFETY: the port is ours, and `address` is writable.
        unsafe { sys::rte_eth_macaddr_get(self.id(), &mut address) };
        Mac(address.addr_bytes)
    }

    pub fn set_mac(&mut self, mac: Mac) -> io::Result<()> {
        let mut address = sys::rte_ether_addr { addr_bytes: mac.0 };
        // SAFETY: the port is ours, and the address is copied.
        check(unsafe { sys::rte_eth_dev_default_mac_addr_set(self.id(), &mut address) })
    }

    /// Many drivers refuse this on a device that runs. The frames must fit the buffers that it was started with.
    pub fn set_mtu(&mut self, mtu: u16) -> io::Result<()> {
        // SAFETY: the port is ours.
        check(log::route(log::Route::Nowhere, || unsafe { sys::rte_eth_dev_set_mtu(self.id(), mtu) }))
    }

    /// Turns the link on or off, so that the other end sees it.
    pub fn set_link(&mut self, up: bool) -> io::Result<()> {
        let set = if up { sys::rte_eth_dev_set_link_up } else { sys::rte_eth_dev_set_link_down };
        // SAFETY: the port is ours.
        check(unsafe { set(self.id()) })
    }

    pub fn set_promiscuous(&mut self, on: bool) -> io::Result<()> {
        let set = if on { sys::rte_eth_promiscuous_enable } else { sys::rte_eth_promiscuous_disable };
        // SAFETY: the port is ours.
        check(unsafe { set(self.id()) })
    }

    pub fn take_all_multicast(&mut self) -> io::Result<()> {
        // SAFETY: the port is ours.
        check(unsafe { sys::rte_eth_allmulticast_enable(self.id()) })
    }

    /// Whether the link is up, and its speed in Mbit/s.
    pub fn link(&mut self) -> (bool, Option<u32>) {
        let mut mbps = 0;
        // SAFETY: the port is ours, and `mbps` is writable.
        let up = unsafe { sys::shim_link(self.id(), &mut mbps) };
        (up, Some(mbps).filter(|&mbps| up && mbps != 0))
    }

    /// The frames that the device lost: for want of a descriptor, for want of an mbuf, and to errors.
    pub fn losses(&self) -> [u64; 3] {
        let mut stats = sys::rte_eth_stats::default();
        // SAFETY: the port is ours, and `stats` is writable. On failure it stays zero.
        unsafe { sys::rte_eth_stats_get(self.id(), &mut stats) };
        [stats.imissed, stats.rx_nombuf, stats.ierrors]
    }

    /// Has a device that dials try again. Its link tells whether the peer answered.
    pub fn redial(&mut self) {
        let Some(gate) = &self.0.gate else { return };
        let mut started = gate.write().unwrap_or_else(PoisonError::into_inner);
        // SAFETY: the gate keeps workers out of the queues.
        *started = log::route(log::Route::Nowhere, || unsafe {
            sys::rte_eth_dev_stop(self.id());
            sys::rte_eth_dev_start(self.id()) == 0
        });
    }

    fn id(&self) -> u16 {
        self.0.claim.0
    }
}
