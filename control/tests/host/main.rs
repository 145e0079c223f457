//! The node as a host and as the watcher of its functions, on frames and a made-up clock.

mod accounting;
mod bfd;
mod bfd_authentication;
mod connections;
mod discovery;
mod health;
mod icmp;
mod kinds;
mod lab;
mod manners;
mod metadata;
mod neighbors;
mod packets;
mod vrrp;
