//! The core and the reader for the validator page.
