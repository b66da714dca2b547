//! The codec, against the `pco` crate as an independent implementation.

mod api;
mod compression;
mod damage;
mod handmade;
mod reference;
mod samples;
mod shared_data;
mod standalone;
