//! Builds packets and capture files field by field, without the library that reads them.

pub const PORT_MAC: [u8; 6] = [2, 0, 0, 0, 0, 0x0a];
pub const HOST_MAC: [u8; 6] = [2, 0, 0, 0, 0, 0x07];
pub const IPV4: [u8; 2] = [0x08, 0x00];

/// A UDP datagram of 46 bytes to 203.0.113.9, told from others by its identification.
pub fn datagram(identification: u8) -> Vec<u8> {
    let (ttl, udp) = (64, 17);
    let mut header =
        [[0x45, 0, 0, 46], [0, identification, 0, 0], [ttl, udp, 0, 0], [198, 51, 100, 7], [203, 0, 113, 9]];
    let sum: u32 =
        header.as_flattened().chunks(2).map(|word| u32::from(word[0]) << 8 | u32::from(word[1])).sum();
    header[2][2..].copy_from_slice(&(!((sum & 0xffff) + (sum >> 16)) as u16).to_be_bytes());
    let udp_header = [1000_u16, 2000, 26, 0].map(u16::to_be_bytes);
    [header.as_flattened(), udp_header.as_flattened(), b"eighteen bytes...."].concat()
}

pub fn ethernet(to: [u8; 6], packet: &[u8]) -> Vec<u8> {
    [&to[..], &HOST_MAC, &IPV4, packet].concat()
}

#[derive(Clone, Copy, Debug)]
pub struct Format {
    pub big_endian: bool,
    pub nanoseconds: bool,
    pub link: u32,
}

pub const PLAIN: Format = Format { big_endian: false, nanoseconds: false, link: 1 };

/// Microseconds since 1970, and the packet.
pub type Stamped = (u32, Vec<u8>);

impl Format {
    pub fn pcap(self, packets: &[Stamped]) -> Vec<u8> {
        let magic = if self.nanoseconds { 0xa1b2_3c4d } else { 0xa1b2_c3d4 };
        let mut file = self.words(&[magic, self.halves(2, 4), 0, 0, 65535, self.link]);
        for (time, packet) in packets {
            let length = packet.len() as u32;
            file.extend(self.words(&[time / 1_000_000, self.ticks(time % 1_000_000), length, length]));
            file.extend(packet);
        }
        file
    }

    pub fn pcapng(self, packets: &[Stamped]) -> Vec<u8> {
        let section = self.block(0x0a0d_0d0a, self.words(&[0x1a2b_3c4d, self.halves(1, 0), !0, !0]));
        let mut interface = self.words(&[self.halves(self.link, 0), 65535]);
        if self.nanoseconds {
            let if_tsresol = self.words(&[self.halves(9, 1)]);
            interface.extend([&if_tsresol[..], &[9, 0, 0, 0], &[0; 4]].concat());
        }
        let packets = packets.iter().flat_map(|(time, packet)| {
            let length = packet.len() as u32;
            self.block(6, [self.words(&[0, 0, self.ticks(*time), length, length]), packet.clone()].concat())
        });
        [section, self.block(1, interface), packets.collect()].concat()
    }

    fn block(self, kind: u32, mut body: Vec<u8>) -> Vec<u8> {
        body.resize(body.len().next_multiple_of(4), 0);
        let length = body.len() as u32 + 12;
        [self.words(&[kind, length]), body, self.words(&[length])].concat()
    }

    fn ticks(self, microseconds: u32) -> u32 {
        if self.nanoseconds { microseconds * 1000 } else { microseconds }
    }

    /// Two fields of 16 bits as one word.
    fn halves(self, first: u32, second: u32) -> u32 {
        if self.big_endian { first << 16 | second } else { second << 16 | first }
    }

    fn words(self, words: &[u32]) -> Vec<u8> {
        words
            .iter()
            .flat_map(|word| if self.big_endian { word.to_be_bytes() } else { word.to_le_bytes() })
            .collect()
    }
}
