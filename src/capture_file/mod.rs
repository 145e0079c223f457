//! Reads capture files as people have them: pcap and pcapng, from Ethernet and other links.

mod link;
mod pcap;
mod pcapng;

use std::fs::File;
use std::io::{self, ErrorKind, Read};
use std::path::Path;
use std::time::Duration;

use link::LinkType;
pub use link::Receiver;
use pcap_file::PcapError;

use crate::failure::{Context, Outcome};

/// One captured packet.
#[derive(Clone, Debug)]
pub struct Record {
    /// Since 1970.
    pub time: Duration,
    /// The capture kept only the packet's start.
    pub is_partial: bool,
    link: LinkType,
    bytes: Vec<u8>,
}

impl Record {
    /// The packet as an Ethernet frame. One from another kind of link is addressed to `receiver`.
    pub fn into_frame(self, receiver: Receiver) -> Vec<u8> {
        self.link.to_ethernet(self.bytes, receiver)
    }
}

#[derive(Debug, thiserror::Error)]
enum Flaw {
    #[error("the file is empty")]
    Empty,
    #[error("it is compressed with {0}; unpack it first")]
    Compressed(&'static str),
    #[error("it is not a pcap or pcapng file; `editcap -F pcap` converts other capture formats")]
    Foreign,
    #[error("its link type is {0}; Ethernet, Linux cooked, raw IP, PPP and loopback captures can be read")]
    LinkType(String),
    #[error("it is cut off (truncated) after {0} whole packets; `editcap` copies those to a new file")]
    CutOff(usize),
    #[error("it is damaged after {0} packets: {1}")]
    Damaged(usize, String),
    #[error(transparent)]
    Io(#[from] io::Error),
}

impl Flaw {
    fn after(records: &[Record], error: PcapError) -> Self {
        match error {
            PcapError::IoError(error) if error.kind() != ErrorKind::UnexpectedEof => Self::Io(error),
            PcapError::IoError(_) | PcapError::IncompleteBuffer => Self::CutOff(records.len()),
            error => Self::Damaged(records.len(), error.to_string()),
        }
    }
}

/// Every packet of the file, in the file's order.
pub fn read(path: &Path) -> Outcome<Vec<Record>> {
    File::open(path).map_err(Flaw::Io).and_then(parse).context(format!("cannot read {}", path.display()))
}

fn parse(mut file: impl Read) -> Result<Vec<Record>, Flaw> {
    let mut magic = Vec::new();
    file.by_ref().take(4).read_to_end(&mut magic)?;
    let file = magic.as_slice().chain(file);
    match magic.as_slice() {
        [] => Err(Flaw::Empty),
        [0xa1, 0xb2, 0xc3, 0xd4] | [0xd4, 0xc3, 0xb2, 0xa1] => pcap::parse(file),
        [0xa1, 0xb2, 0x3c, 0x4d] | [0x4d, 0x3c, 0xb2, 0xa1] => pcap::parse(file),
        b"\n\r\r\n" => pcapng::parse(file),
        [0x1f, 0x8b, ..] => Err(Flaw::Compressed("gzip")),
        [0x28, 0xb5, 0x2f, 0xfd] => Err(Flaw::Compressed("zstd")),
        b"\xfd7zX" => Err(Flaw::Compressed("xz")),
        b"PK\x03\x04" => Err(Flaw::Compressed("zip")),
        _ => Err(Flaw::Foreign),
    }
}
