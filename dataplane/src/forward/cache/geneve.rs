//! The parts of a Geneve header that vary by flow, for frames to and from an appliance that need no state.

use super::apply::Job;
use super::describe::{Description, mark};
use super::entries::Key;
use super::lookup::Context;
use super::serve::Server;
use super::view::{HEADERS_LEN, IpPayload, View, Window};
use crate::Packet;
use crate::cpu::Isa;
use crate::forward::geneve::options::{self, digest, is_reply};
use crate::state::{FlowKey, Identity};
use crate::wire::geneve::{ATTACHMENT_AT, COOKIE_AT, HEADER_LEN, Header, INTERFACE_AT};
use crate::wire::mpls::EntropyLabel;
use crate::wire::{read, write};

impl<I: Isa> Server<'_, I> {
    /// For frames that have got their new header. The tunnel's own entropy then comes from the flow's hash.
    #[inline(always)]
    pub fn fill_geneve<const V6: bool>(
        &mut self,
        packets: &mut [impl Packet],
        Job { frames, layout, rewrite }: Job,
    ) {
        let progress = &mut *self.progress;
        let (windows, header_at) =
            (progress.windows, HEADERS_LEN - HEADER_LEN + usize::from(layout.payload_at));
        frames.try_each(
            packets,
            #[inline(always)]
            |at, packet| {
                let window: &mut Window = windows.of(packet)?.first_chunk_mut()?;
                let payload = progress.payload::<V6>(at, layout, View::new(window)?);
                let (hash, of_flow) = (
                    payload.hash(rewrite.entropy.hashing),
                    options::of_flow(digest(payload.src()), payload.entropy),
                );
                let header: &mut [u8; HEADER_LEN] = window[header_at..].first_chunk_mut()?;
                let of_hop = u64::from_be_bytes(read(header, ATTACHMENT_AT).ok()?);
                write(header, ATTACHMENT_AT, (of_hop | of_flow).to_be_bytes());
                write(header, COOKIE_AT, (hash as u32).to_be_bytes());
                progress.entropy[at] = Some(EntropyLabel::from_hash(hash));
                progress.incoming[at].source_port = None;
                Some(())
            },
        );
    }
}

/// Zeroes what varies by flow in a header that ends with Geneve.
pub fn clear(header: &mut [u8]) -> Option<()> {
    let geneve = header.last_chunk_mut::<HEADER_LEN>()?;
    let attachment = u64::from_be_bytes(read(geneve, ATTACHMENT_AT).ok()?);
    write(geneve, ATTACHMENT_AT, options::of_hop(attachment).to_be_bytes());
    write(geneve, COOKIE_AT, [0; 4]);
    Some(())
}

/// All of the options but what varies by flow, and the packet's direction.
#[inline(always)]
pub fn options_result(interface: u64, attachment: u64, is_reply: bool) -> Key {
    let has_entropy = options::entropy(attachment).is_some();
    [interface, options::of_hop(attachment) << 2 | u64::from(has_entropy) << 1 | u64::from(is_reply), 0]
}

/// Reads the options before the payload, and gives the packet its entropy label back.
#[inline(always)]
pub fn read_options<const V6: bool>(payload: &mut IpPayload<V6>) -> Option<Key> {
    let header: &[u8; HEADER_LEN] = payload.view.get(payload.at.wrapping_sub(HEADER_LEN as u8));
    let interface = u64::from_be_bytes(read(header, INTERFACE_AT).ok()?);
    let attachment = u64::from_be_bytes(read(header, ATTACHMENT_AT).ok()?);
    let is_reply = is_reply(options::source(attachment), payload.src(), payload.dst());
    payload.entropy = if is_reply { None } else { options::entropy(attachment) };
    Some(options_result(interface, attachment, is_reply))
}

/// None if the flow has state under `identity`.
#[inline(always)]
pub fn lacks_state<const V6: bool>(
    identity: Identity,
    context: &Context<impl Isa>,
    payload: IpPayload<V6>,
) -> Option<u64> {
    let table = context.compiled.proxy.as_ref()?;
    table.restore(&FlowKey::new(identity, &payload.flow()), &mut [], context.now).is_none().then_some(0)
}

impl Description {
    /// Only a header that is laid out as the node sends it is cached. Its values are left to [`read_options`].
    pub fn geneve(&mut self, header: &[u8], at: usize) -> Option<()> {
        Header::parse(header).ok().filter(|(parsed, _)| parsed.to_bytes() == header)?;
        let mut fixed = [0xff; HEADER_LEN];
        write(&mut fixed, INTERFACE_AT, [0; 8]);
        write(&mut fixed, ATTACHMENT_AT, [0; 8]);
        write(&mut fixed, COOKIE_AT, [0; 4]);
        self.layout.is_from_appliance = true;
        mark(&mut self.pattern, at, &fixed)
    }
}
