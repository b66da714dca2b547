//! The codec, against the `pco` crate as an independent implementation.

mod reference;
mod samples;
