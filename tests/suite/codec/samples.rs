//! Seeded numbers of many shapes, and the helpers that the codec's tests share.

use pcof::codec::{ChunkDecoder, ChunkEncoder, EncodeOptions, Header, KernelPath, Number};
use pcof::half::f16;
use rand::Rng;
use rand::rngs::StdRng;

/// A number type that both implementations handle.
pub trait Sample: Number + pco::data_types::Number {
    const IS_FLOAT: bool;
    const WIDTH: u32 = 8 * size_of::<Self>() as u32;

    /// An integer wraps, and a float becomes that many tenths.
    fn of(value: i64) -> Self;

    fn from_low_bits(bits: u64) -> Self {
        bytemuck::pod_read_unaligned(&bits.to_le_bytes()[..size_of::<Self>()])
    }
}

macro_rules! samples {
    ($is_float:literal: $($number:ty = $of:expr),*) => {$(
        impl Sample for $number {
            const IS_FLOAT: bool = $is_float;

            fn of(value: i64) -> Self {
                $of(value)
            }
        }
    )*};
}

samples!(false: u8 = |v| v as u8, u16 = |v| v as u16, u32 = |v| v as u32, u64 = |v| v as u64);
samples!(false: i8 = |v| v as i8, i16 = |v| v as i16, i32 = |v| v as i32, i64 = |v| v);
samples!(true: f32 = |v| v as f32 / 10.0, f64 = |v| v as f64 / 10.0);
samples!(true: f16 = |v| f16::from_f32(v as f32 / 10.0));

/// Makes a module with one test for each number type, which calls the generic function so named.
macro_rules! for_each_type {
    ($check:ident) => {
        mod $check {
            $crate::codec::samples::for_each_type!($check: u8 u16 u32 u64 i8 i16 i32 i64 f16 f32 f64);
        }
    };
    ($check:ident: $($number:ident)*) => {
        use pcof::half::f16;
        $(#[test]
        fn $number() {
            super::$check::<$number>();
        })*
    };
}
pub(super) use for_each_type;

pub const SHAPES: usize = 11;

/// `length` numbers of one of the shapes.
pub fn numbers<T: Sample>(rng: &mut StdRng, shape: usize, length: usize) -> Vec<T> {
    let (top, mut walk) = (1u64 << (T::WIDTH - 1), rng.random_range(-1000..1000));
    let pool: Vec<u64> = (0..23).map(|_| rng.random()).collect();
    let number = |index: usize| match shape % SHAPES {
        0 => T::from_low_bits(rng.random()),
        1 => T::of(walk),
        2 => T::of(rng.random_range(-3..4) * rng.random_range(0..30)),
        3 => {
            walk += rng.random_range(-5..20);
            T::of(walk)
        }
        4 => T::of(rng.random_range(0..5000) * 7 + i64::from(rng.random_bool(0.05))),
        5 => T::from_low_bits(pool[index % pool.len()]),
        // Offsets of every width.
        6 => T::from_low_bits(rng.random::<u64>() >> (64 - rng.random_range(1..=T::WIDTH))),
        // Extreme integers; as floats, both zeros, subnormals and NaNs with payloads.
        7 => T::from_low_bits(
            (top * rng.random_range(0..2)).wrapping_add_signed(rng.random_range(-3..3)),
        ),
        // Nearly constant.
        8 | 9 if rng.random_bool(0.97) => T::of(5),
        8 => T::of(rng.random_range(0..40)),
        9 => T::from_low_bits(rng.random()),
        _ if rng.random_bool(0.02) => T::from_low_bits(rng.random()),
        _ => T::of(rng.random_range(0..100)),
    };
    (0..length).map(number).collect()
}

/// Lengths of pages that hold `count` numbers together, often near a multiple of a batch.
pub fn page_lengths(rng: &mut StdRng, mut count: usize) -> Vec<usize> {
    let mut lengths = Vec::new();
    while count > 0 {
        let length = [1, 2, 7, 70, 255, 256, 257, 512, 600, 600, 600][rng.random_range(0..11)];
        lengths.push(count.min(length));
        count -= count.min(length);
    }
    lengths
}

pub fn bits<T: Number>(numbers: &[T]) -> &[u8] {
    bytemuck::cast_slice(numbers)
}

/// An encoded chunk.
#[derive(Clone, Debug, PartialEq)]
pub struct Chunk {
    pub metadata: Vec<u8>,
    pub pages: Vec<(Vec<u8>, usize)>,
}

impl Chunk {
    pub fn ours<T: Number>(numbers: &[T], page_lengths: &[usize], options: &EncodeOptions) -> Self {
        let encoder = ChunkEncoder::new(numbers, page_lengths, options).unwrap();
        let mut chunk = Self { metadata: Vec::new(), pages: Vec::new() };
        encoder.write_metadata(&mut chunk.metadata);
        for (page, &count) in page_lengths.iter().enumerate() {
            let mut bytes = Vec::new();
            encoder.write_page(page, &mut bytes);
            chunk.pages.push((bytes, count));
        }
        chunk
    }

    pub fn theirs<T: pco::data_types::Number>(
        numbers: &[T],
        page_lengths: &[usize],
        config: &pco::ChunkConfig,
    ) -> Self {
        let config = config.clone().with_paging_spec(pco::PagingSpec::Exact(page_lengths.to_vec()));
        let file = pco::wrapped::FileCompressor::default();
        let mut encoder = file.chunk_compressor(numbers, &config).unwrap();
        let metadata = encoder.write_meta(Vec::new()).unwrap();
        let pages = page_lengths.iter().enumerate();
        let pages =
            pages.map(|(page, &count)| (encoder.write_page(page, Vec::new()).unwrap(), count));
        Self { metadata, pages: pages.collect() }
    }

    pub fn size(&self) -> usize {
        self.metadata.len() + self.pages.iter().map(|(bytes, _)| bytes.len()).sum::<usize>()
    }

    pub fn decode<T: Number>(&self) -> pcof::Result<Vec<T>> {
        let (decoder, _) = ChunkDecoder::new(Header::CURRENT, &self.metadata)?;
        let pages: Vec<_> = self.pages.iter().map(|(bytes, count)| (&bytes[..], *count)).collect();
        let mut numbers = Vec::new();
        decoder.decode_pages(&pages, &mut numbers).map(|()| numbers)
    }

    /// Decodes on each kernel path, and checks that all give the same numbers or the same error.
    #[track_caller]
    pub fn decode_on_every_path<T: Number>(&self) -> pcof::Result<Vec<T>> {
        let outcome = |result: &pcof::Result<Vec<T>>| {
            result.as_ref().map(|numbers| bits(numbers).to_vec()).map_err(ToString::to_string)
        };
        let mut results = KernelPath::available().map(|path| (path, path.force(|| self.decode())));
        let (_, portable) = results.next().unwrap();
        for (path, result) in results {
            assert!(
                outcome(&result) == outcome(&portable),
                "{path} differs from the portable path"
            );
        }
        portable
    }

    pub fn decode_with_reference<T: Number + pco::data_types::Number>(&self) -> Vec<T> {
        let mut header = Vec::new();
        Header::CURRENT.write(&mut header);
        let (file, _) = pco::wrapped::FileDecompressor::new(&header[..]).unwrap();
        let (mut decoder, _) = file.chunk_decompressor::<T, _>(&self.metadata[..]).unwrap();
        let mut numbers = Vec::new();
        for (bytes, count) in &self.pages {
            let mut page = vec![bytemuck::Zeroable::zeroed(); *count];
            decoder.page_decompressor(&bytes[..], *count).unwrap().read(&mut page).unwrap();
            numbers.extend(page);
        }
        numbers
    }
}
