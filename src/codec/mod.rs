//! Pcodec (Pco): lossless compression for sequences of numbers.
//!
//! The bytes are those of Pco format 4.1, so other implementations read what this one writes.
//! [`standalone`] handles whole `.pco` files. The types here are the parts that a container such as
//! a `.pcof` file lays out itself: one [`Header`], then for each chunk its metadata and its pages.
//! Pages decode in any order, and the container remembers how many numbers each holds.
//!
//! ```
//! use pcof::codec::{ChunkDecoder, ChunkEncoder, EncodeOptions, Header};
//!
//! let prices: Vec<f64> = (0..1000).map(|cents| f64::from(cents) * 0.01).collect();
//! let encoder = ChunkEncoder::new(&prices, &[600, 400], &EncodeOptions::default())?;
//! let (mut metadata, mut second_page) = (Vec::new(), Vec::new());
//! encoder.write_metadata(&mut metadata);
//! encoder.write_page(1, &mut second_page);
//!
//! let (decoder, _) = ChunkDecoder::<f64>::new(Header::CURRENT, &metadata)?;
//! let mut decoded = Vec::new();
//! decoder.decode_page(&second_page, 400, &mut decoded)?;
//! assert_eq!(decoded, prices[600..]);
//! # Ok::<(), pcof::Error>(())
//! ```
//!
//! Pco has no checksum. Damaged bytes never cause a panic, but they may decode to other numbers.
//!
//! # Terms
//!
//! | Term | Meaning |
//! |---|---|
//! | chunk | Numbers that are encoded with the same metadata. |
//! | page | A part of a chunk that can be decoded without the other parts. |
//! | latent | An unsigned integer that stands for a number, or for a part of one. |
//! | mode | How a number is split into a primary latent and, in some modes, a secondary one. |
//! | variable | One sequence of latents: the primary ones, the secondary ones or the lookbacks. |
//! | bin | A range of latents. A latent is stored as its bin and its *offset* within the bin. |
//! | tANS | The entropy coder that stores each latent's bin, as a *code* of a few bits. |
//! | slot | An entry of the tANS table. A bin's *weight* is the number of slots that it owns. |
//! | lane | One of the four tANS coders that take turns within a variable. |
//! | batch | 256 latents of one variable. A page holds a batch of each variable in turn. |

mod ans;
mod bits;
mod decode;
mod encode;
mod float;
mod header;
#[allow(unsafe_code)]
mod kernels;
mod metadata;
mod number;
mod options;
pub mod standalone;

pub use decode::ChunkDecoder;
pub use encode::ChunkEncoder;
pub use header::Header;
pub use kernels::KernelPath;
pub(crate) use kernels::{
    Filler, all_below, convert, gather, hexadecimal_digits, with_best_features,
};
pub use metadata::{ChunkMetadata, Delta, Mode};
pub use number::{Number, NumberType};
pub use options::{DeltaChoice, EncodeOptions, ModeChoice};

/// The most numbers that one chunk can hold.
pub const MAX_CHUNK_LENGTH: usize = 1 << 24;

/// A page interleaves its variables in batches of this many latents.
const BATCH: usize = 256;

/// How many tANS states take turns within a variable.
const LANES: usize = 4;
