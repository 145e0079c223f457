//! The parts of a Geneve header that vary by flow, for frames to and from an appliance that need no state.

use super::describe::{Description, mark};
use super::entries::Key;
use super::lookup::Context;
use super::shape::Layout;
use super::view::{HEADERS_LEN, IpPayload, Window};
use crate::cpu::Isa;
use crate::forward::geneve::options::{self, digest, is_reply};
use crate::forward::payload::Hashing;
use crate::state::Identity;
use crate::wire::geneve::{ATTACHMENT_AT, COOKIE_AT, HEADER_LEN, Header, INTERFACE_AT};
use crate::wire::{read, write};

/// What varies by flow in option 2, and the cookie.
#[inline(always)]
pub fn of_flow<const V6: bool>(payload: IpPayload<V6>, hashing: Hashing) -> (u64, u32) {
    (options::of_flow(digest(payload.src()), payload.entropy), payload.hash(hashing) as u32)
}

/// For a frame that has got its new header.
#[inline(always)]
pub fn fill(window: &mut Window, layout: Layout, (of_flow, cookie): (u64, u32)) {
    let header = &mut window[HEADERS_LEN - HEADER_LEN + usize::from(layout.payload_at)..];
    let of_hop = read(header, ATTACHMENT_AT).map_or(0, u64::from_be_bytes);
    write(header, ATTACHMENT_AT, (of_hop | of_flow).to_be_bytes());
    write(header, COOKIE_AT, cookie.to_be_bytes());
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
    table.restore(&payload.flow_key(identity), &mut [], context.now).is_none().then_some(0)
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
