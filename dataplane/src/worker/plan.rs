//! Turns the settings into buffer sizes, CPUs and EAL arguments.

use std::fs::File;

use nix::sched::{CpuSet, sched_getaffinity, sched_setaffinity};
use nix::unistd::Pid;
use pcap_file::pcap::PcapReader;
use pcap_file::pcapng::PcapNgReader;

use super::hub::{MAILBOX_FRAMES, PUNT_FRAMES};
use super::settings::by_device;
use super::{Device, Error, Machine, Settings};
use crate::BURST;
use crate::dpdk::{self, Eal, Pool};
use crate::wire::ethernet;
use crate::{Frame, PuntClass};

const MIB: u64 = 1 << 20;
/// What the EAL and the drivers need beside the pools.
const EAL_OVERHEAD: u64 = 32 * MIB;
/// What a pool spends on each buffer: the mbuf, its header, alignment and a place in the ring.
const BUFFER_OVERHEAD: u64 = 448;
/// Options that put hugepages in named files, which `--in-memory` rules out.
const HUGEPAGE_FILES: &[&str] = &["--huge-dir", "--huge-unlink", "--legacy-mem"];

impl Settings {
    /// The hugepage memory that one pool and the EAL need.
    pub fn hugepage_bytes(&self) -> u64 {
        memory_for(pool_size(self), buffer_room(self.largest_mtu()).unwrap_or(u16::MAX))
    }

    /// Whether the node cannot start on ordinary memory.
    pub fn needs_hugepages(&self) -> bool {
        let asked = self.has_option(HUGEPAGE_FILES)
            || self.has_option(&["--socket-mem", "--socket-limit", "--in-memory"]);
        !self.has_option(&["--no-huge"]) && (asked || self.has_pci_port() || self.shares_memory())
    }

    /// Whether a port's peer maps the pool.
    fn shares_memory(&self) -> bool {
        self.ports.iter().map(|port| &port.device).any(|device| {
            device.is("net_virtio_user")
                || device.is("virtio_user")
                || device.values("zero-copy").any(|value| value == "yes")
        })
    }

    pub(super) fn dpdk_devices(&self) -> usize {
        by_device(&self.ports).iter().filter(|port| matches!(port.device, Device::Dpdk(_))).count()
    }

    pub(super) fn largest_mtu(&self) -> u16 {
        self.ports.iter().map(|port| port.mtu).fold(0, u16::max)
    }

    /// Whether a driver needs its buffers in the EAL's own memory.
    fn needs_eal_memory(&self) -> bool {
        self.uses_pci()
            || self.needs_hugepages()
            || self.ports.iter().any(|port| port.device.is("net_af_xdp"))
    }

    fn uses_pci(&self) -> bool {
        self.has_pci_port() || self.has_option(&["-a", "--allow"])
    }

    /// Whether DPDK, once started for these settings, can also serve `later`.
    pub(super) fn can_serve(&self, later: &Self) -> bool {
        [Self::uses_pci, Self::shares_memory, Self::needs_eal_memory].iter().all(|it| it(self) || !it(later))
    }

    fn has_option(&self, options: &[&str]) -> bool {
        self.eal.iter().any(|word| options.iter().any(|option| word.starts_with(option)))
    }
}

pub struct Plan {
    /// No driver needs its buffers in the EAL's own memory.
    pub any_memory: bool,
    pub arguments: Vec<String>,
    /// `None`: the scheduler places the worker.
    pub worker_cpus: Vec<Option<u16>>,
    pub control_cpus: Vec<u16>,
}

impl Plan {
    pub fn new(settings: &Settings, machine: &Machine) -> Result<Self, Error> {
        let (pool_size, buffer_room) = (pool_size(settings), buffer_room(settings.largest_mtu())?);
        let (worker_cpus, control_cpus) = share_cpus(settings, allowed_cpus()?);
        let (needed, free) = (memory_for(pool_size, buffer_room), machine.free_hugepages(None));
        if settings.needs_hugepages() && free < needed {
            return Err(no_hugepages(needed, free));
        }

        let mut arguments = vec!["--no-telemetry".to_owned()];
        if !settings.has_option(&["-l", "-c", "--lcores"]) {
            arguments.extend(control_cpus.first().map(|cpu| format!("--lcores=0@{cpu}")));
        }
        // Neither way leaves files behind, so any number of nodes can share a host.
        if settings.has_option(&["--no-huge"]) || free < needed {
            arguments.extend(["--no-huge".into(), "--no-shconf".into(), format!("-m{}", 2 * needed / MIB)]);
        } else if !settings.has_option(HUGEPAGE_FILES) {
            arguments.push("--in-memory".into());
        }
        // A peer takes only a few memory regions, and by default each page is one.
        if settings.shares_memory() {
            arguments.push("--single-file-segments".into());
        }
        for port in by_device(&settings.ports) {
            if let (Device::Dpdk(devargs), Some(_)) = (&port.device, port.device.pci_address()) {
                arguments.push(format!("--allow={devargs}"));
            }
        }
        if !settings.uses_pci() {
            arguments.extend(["--no-pci".into(), "--iova-mode=va".into()]);
        }
        arguments.extend(settings.eal.iter().cloned());

        let any_memory = !settings.needs_eal_memory();
        Ok(Self { any_memory, arguments, worker_cpus, control_cpus })
    }

    pub fn start_eal(&self) -> Result<Eal, Error> {
        // An isolated CPU is not among those that a process starts with, so the only test is to try it.
        self.worker_cpus.iter().flatten().try_for_each(|&cpu| run_on(&[cpu]))?;
        // The EAL's own threads inherit this. It then pins the caller, which is undone below.
        run_on(&self.control_cpus)?;
        tracing::debug!(arguments = ?self.arguments, "starting DPDK");
        let eal = Eal::start(&self.arguments).map_err(|error| {
            Error::new(format!("cannot start DPDK: {error}")).with_help(format!(
                "its reason is in the log above; check `runtime.eal`. The arguments were {:?}",
                self.arguments
            ))
        })?;
        run_on(&self.control_cpus)?;
        Ok(eal)
    }
}

pub fn no_hugepages(needed: u64, free: u64) -> Error {
    let needed = needed.div_ceil(MIB);
    Error::new(format!("the node needs {needed} MiB of hugepages, and {} MiB are free", free / MIB))
        .with_help(format!(
            "sudo chainring-prepare-host --hugepages {}, or raise vm.nr_hugepages with sysctl",
            needed.next_multiple_of(512)
        ))
}

pub fn memory_for(buffers: u32, room: u16) -> u64 {
    EAL_OVERHEAD + u64::from(buffers) * (u64::from(room) + BUFFER_OVERHEAD)
}

/// One buffer holds a frame whole.
pub fn buffer_room(mtu: u16) -> Result<u16, Error> {
    // Two tags, and a check sequence that some NICs count.
    let frame = usize::from(mtu.max(1500)) + ethernet::HEADER_LEN + 2 * ethernet::TAG_LEN + 4;
    // NICs are told the size in whole KiB.
    let room = Pool::HEADROOM + (frame + Frame::SPARE_ROOM).max(frame.next_multiple_of(1024));
    room.try_into().map_err(|_| {
        Error::new(format!("an MTU of {mtu} does not fit a packet buffer"))
            .with_help("set `mtu` to 64000 or less")
    })
}

/// Enough for every ring, cache and queue to be full at once.
pub fn pool_size(settings: &Settings) -> u32 {
    settings.buffers.unwrap_or_else(|| {
        let (devices, workers) = (by_device(&settings.ports), settings.workers());
        let cache = 2 * Pool::CACHE as usize;
        let per_worker = settings.dpdk_devices() * 2 * usize::from(dpdk::Device::RING)
            + cache
            + MAILBOX_FRAMES
            + PUNT_FRAMES
            + BURST * (devices.len() + workers + 2);
        let replayed: usize = devices.iter().map(|port| replayed_frames(&port.device)).sum();
        (workers * per_worker + cache + PuntClass::ALL.len() * PUNT_FRAMES + replayed)
            .try_into()
            .unwrap_or(u32::MAX)
    })
}

/// With `infinite_rx`, the pcap driver keeps each frame of its captures in an mbuf.
fn replayed_frames(device: &Device) -> usize {
    if device.values("infinite_rx").all(|value| value == "0") {
        return 0;
    }
    device.values("rx_pcap").filter_map(count_frames).sum()
}

fn count_frames(capture: &str) -> Option<usize> {
    Some(match PcapReader::new(File::open(capture).ok()?) {
        Ok(mut reader) => std::iter::from_fn(|| reader.next_raw_packet()?.ok().map(drop)).count(),
        Err(_) => {
            let mut reader = PcapNgReader::new(File::open(capture).ok()?).ok()?;
            std::iter::from_fn(|| reader.next_raw_block()?.ok().map(drop)).count()
        }
    })
}

/// The workers' CPUs, and those left for all other threads.
fn share_cpus(settings: &Settings, allowed: Vec<u16>) -> (Vec<Option<u16>>, Vec<u16>) {
    let workers = match settings.cores[..] {
        // Several nodes on virtual ports would all choose the same CPU.
        [] => vec![allowed.last().copied().filter(|_| settings.has_pci_port())],
        _ => settings.cores.iter().copied().map(Some).collect(),
    };
    let others: Vec<u16> = allowed.iter().copied().filter(|&cpu| !workers.contains(&Some(cpu))).collect();
    (workers, if others.is_empty() { allowed } else { others })
}

pub fn allowed_cpus() -> Result<Vec<u16>, Error> {
    let set = sched_getaffinity(Pid::from_raw(0))
        .map_err(|error| Error::new(format!("cannot list the CPUs: {error}")))?;
    Ok((0..CpuSet::count() as u16).filter(|&cpu| set.is_set(cpu.into()) == Ok(true)).collect())
}

/// Confines the calling thread, and those that it starts.
pub fn run_on(cpus: &[u16]) -> Result<(), Error> {
    let mut set = CpuSet::new();
    cpus.iter()
        .try_for_each(|&cpu| set.set(cpu.into()))
        .and_then(|()| sched_setaffinity(Pid::from_raw(0), &set))
        .map_err(|_| {
            let cpus: Vec<String> = cpus.iter().map(u16::to_string).collect();
            Error::new(format!("CPU {} does not exist, or this process may not use it", cpus.join(", ")))
                .with_help("choose `runtime.cores` among the CPUs that `lscpu --online -e` lists")
        })
}
