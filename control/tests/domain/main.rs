//! The domain file: reading, validating, writing, comparing and drawing it.

mod changes;
mod drawing;
mod limits;
mod messages;
mod rules;
mod spellings;
mod support;
mod writing;
