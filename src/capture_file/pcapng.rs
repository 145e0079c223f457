//! pcapng: sections of interfaces, each with its own link type and clock.

use std::io::Read;
use std::time::Duration;

use pcap_file::DataLink;
use pcap_file::pcapng::blocks::interface_description::{
    InterfaceDescriptionBlock, InterfaceDescriptionOption,
};
use pcap_file::pcapng::{Block, PcapNgReader};

use super::{Flaw, LinkType, Record};

pub(super) fn parse(file: impl Read) -> Result<Vec<Record>, Flaw> {
    let mut records: Vec<Record> = Vec::new();
    let mut interfaces = Vec::new();
    let mut reader = PcapNgReader::new(file).map_err(|error| Flaw::after(&records, error))?;
    while let Some(block) = reader.next_block() {
        let (interface, ticks, length, data) = match block.map_err(|error| Flaw::after(&records, error))? {
            Block::SectionHeader(_) => {
                interfaces.clear();
                continue;
            }
            Block::InterfaceDescription(description) => {
                interfaces.push(Interface::new(&description));
                continue;
            }
            // The library reports ticks as nanoseconds, whatever the interface's resolution.
            Block::EnhancedPacket(packet) => {
                (packet.interface_id, Some(packet.timestamp.as_nanos()), packet.original_len, packet.data)
            }
            Block::Packet(packet) => (packet.interface_id.into(), None, packet.original_len, packet.data),
            Block::SimplePacket(packet) => (0, None, packet.original_len, packet.data),
            _ => continue,
        };
        let undescribed = || Flaw::Damaged(records.len(), format!("interface {interface} is not described"));
        let interface: &Interface = interfaces.get(interface as usize).ok_or_else(undescribed)?;
        let previous_time = records.last().map(|record| record.time).unwrap_or_default();
        let mut bytes = data.into_owned();
        // A simple packet block comes with its padding.
        if ticks.is_none() {
            bytes.truncate(length as usize);
        }
        records.push(Record {
            time: ticks.map_or(previous_time, |ticks| interface.time(ticks)),
            is_partial: bytes.len() < length as usize,
            link: LinkType::new(interface.link)?,
            bytes,
        });
    }
    Ok(records)
}

struct Interface {
    link: DataLink,
    ticks_per_second: u128,
    offset_seconds: i64,
}

impl Interface {
    fn new(description: &InterfaceDescriptionBlock) -> Self {
        let mut interface =
            Self { link: description.linktype, ticks_per_second: 1_000_000, offset_seconds: 0 };
        for option in &description.options {
            match *option {
                InterfaceDescriptionOption::IfTsResol(resolution) => {
                    let base: u128 = if resolution & 0x80 == 0 { 10 } else { 2 };
                    interface.ticks_per_second = base.saturating_pow((resolution & 0x7f).into());
                }
                InterfaceDescriptionOption::IfTsOffset(seconds) => {
                    interface.offset_seconds = seconds.cast_signed()
                }
                _ => {}
            }
        }
        interface
    }

    /// `ticks` has at most 64 bits.
    fn time(&self, ticks: u128) -> Duration {
        let seconds = ((ticks / self.ticks_per_second) as u64).saturating_add_signed(self.offset_seconds);
        Duration::new(seconds, (ticks % self.ticks_per_second * 1_000_000_000 / self.ticks_per_second) as u32)
    }
}
