//! The domain file: reading, validating, writing, comparing, drawing and proving it.

mod attachments;
mod changes;
mod drawing;
mod encrypted;
mod learning;
mod limits;
mod messages;
mod proxied;
mod rules;
mod sides;
mod spellings;
mod support;
mod tenants;
mod tracing;
mod verifying;
mod writing;
