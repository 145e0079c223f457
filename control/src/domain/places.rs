//! A port's id is its place in `ports`, and a running node's neighbours, sessions, counters and frames under way all
//! hold ids. So a new file's ports are moved to the places that they have already, and a removed one leaves a vacancy.

use super::{Device, Name, Named, Node, Port, Role};

impl Port {
    /// Whether it only holds the place of a port that was removed. No file has such a port.
    pub fn is_vacant(&self) -> bool {
        matches!(&self.device, Device::Dpdk(device) if device.is_empty()) && self.shutdown
    }
}

impl Node {
    /// As it is in its file, but for the order of its ports.
    pub(super) fn without_vacancies(&self) -> Self {
        let mut node = self.clone();
        node.ports.retain(|_, port| !port.is_vacant());
        node
    }

    /// Gives each port the place that it has on `running`. A new port takes none that is in use there.
    pub fn keep_places_of(&mut self, running: &Node) {
        let mut ports = std::mem::take(&mut self.ports);
        ports.retain(|_, port| !port.is_vacant());
        let (mut kept, added): (Named<_>, Named<_>) =
            ports.into_iter().partition(|(name, _)| running.ports.contains_key(name));
        let mut added = added.into_iter();
        for (place, (name, before)) in running.ports.iter().enumerate() {
            let next = if before.is_vacant() { added.next() } else { kept.swap_remove_entry(name) };
            self.ports.extend([next.unwrap_or_else(|| vacancy(place))]);
        }
        self.ports.extend(added);
    }
}

/// Its name holds a no-break space, which none in a file does.
fn vacancy(place: usize) -> (Name, Port) {
    (
        format!("vacancy\u{a0}{place}"),
        Port { shutdown: true, ..Port::new(Device::Dpdk(String::new()), Role::Service) },
    )
}
