//! Bringing the devices in line with a file's ports, from the thread that brings the file.

use control::api::{Code, Refusal};
use control::domain::{Device, Mac, Node};
use dataplane::worker::{self, Dataplane, PortSettings, Remote};

use super::control::Control;

impl Remote for Control {
    fn run<T: Send + 'static>(&self, job: impl FnOnce(&mut Dataplane) -> T + Send + 'static) -> Option<T> {
        self.ask(|core| job(&mut core.dataplane)).ok()
    }
}

pub fn port_settings(node: &Node) -> Vec<PortSettings> {
    let ports = node.ports.iter().map(|(name, port)| PortSettings {
        name: name.clone(),
        device: match &port.device {
            _ if port.is_vacant() => worker::Device::None,
            Device::Dpdk(device) => worker::Device::Dpdk(device.clone()),
            Device::Interface(interface) => worker::Device::Interface(interface.clone()),
        },
        mac: port.mac,
        mtu: port.mtu,
    });
    ports.collect()
}

/// Ports that are about to be put in force. When this is dropped, the devices are made to fit the ports that then
/// are, so a change that went no further is undone.
pub struct PortChange {
    control: Control,
    pub ports: Vec<PortSettings>,
}

impl PortChange {
    /// None if the two have the same devices, MACs and MTUs in the same places.
    pub fn between(control: &Control, old: &Node, new: &Node) -> Option<Self> {
        let ports = port_settings(new);
        (ports != port_settings(old)).then(|| Self { control: control.clone(), ports })
    }

    pub fn provide(&self) -> Result<(), Refusal> {
        worker::provide_devices(&self.control, &self.ports).map_err(|error| {
            let help = error.help().map(|help| format!("\nhelp: {help}")).unwrap_or_default();
            if error.needs_restart() {
                let message =
                    format!("nothing was changed, because this needs a restart of the node:\n  {error}");
                return Refusal::new(Code::NeedsRestart, message);
            }
            Refusal::new(Code::Failed, format!("{error}; nothing was changed{help}"))
        })
    }

    /// For a change that cannot be refused. A port whose device has gone stays down.
    pub fn provide_what_is_there(&self) {
        if self.provide().is_err() {
            self.ports.chunks(1).for_each(|port| _ = worker::provide_devices(&self.control, port));
        }
    }

    pub fn macs(&self) -> Result<Vec<Mac>, Refusal> {
        let ports = self.ports.clone();
        self.control.ask(move |core| core.dataplane.macs_of(&ports))
    }
}

impl Drop for PortChange {
    fn drop(&mut self) {
        if let Err(error) = worker::settle_devices(&self.control) {
            tracing::error!("{error}");
        }
    }
}
