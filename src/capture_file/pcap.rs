//! The classic format: one link type, and micro- or nanoseconds.

use std::io::Read;
use std::time::Duration;

use pcap_file::TsResolution;
use pcap_file::pcap::PcapReader;

use super::{Flaw, LinkType, Record};

pub(super) fn parse(file: impl Read) -> Result<Vec<Record>, Flaw> {
    let mut records = Vec::new();
    let mut reader = PcapReader::new(file).map_err(|error| Flaw::after(&records, error))?;
    let header = reader.header();
    // The field's upper half is for flags, such as the length of a frame check sequence.
    let link = LinkType::new((u32::from(header.datalink) & 0xffff).into())?;
    let fraction = match header.ts_resolution {
        TsResolution::MicroSecond => Duration::from_micros,
        TsResolution::NanoSecond => Duration::from_nanos,
    };
    // The checked reader refuses packets longer than the header's snapshot length, which real files have.
    while let Some(packet) = reader.next_raw_packet() {
        let packet = packet.map_err(|error| Flaw::after(&records, error))?;
        records.push(Record {
            time: Duration::from_secs(packet.ts_sec.into()) + fraction(packet.ts_frac.into()),
            is_partial: packet.incl_len < packet.orig_len,
            link,
            bytes: packet.data.into_owned(),
        });
    }
    Ok(records)
}
