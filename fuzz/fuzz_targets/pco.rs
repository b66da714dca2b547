//! The Pco decoder on every kernel path, which must agree.
//!
//! An input that starts with `pco!` is a standalone file. Any other is a number type, two page
//! lengths as `u16`, a header, chunk metadata and two pages.

#![no_main]

use pcof::codec::{ChunkDecoder, Header, KernelPath, Number, NumberType, standalone};
use pcof::half::f16;

const PAGE_LENGTHS: usize = 4096;

/// A few bytes can stand for millions of numbers, so a file is left once it has given this many.
const FILE_LENGTH: usize = 1 << 16;

/// The bytes of the numbers that came before any error, and whether there was none.
type Outcome = (Vec<u8>, bool);

macro_rules! decoders {
    ($($name:ident $number:ty),*) => {
        [$((NumberType::$name, decode::<$number> as fn(&[u8]) -> Outcome)),*]
    };
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let decoders = decoders!(
        U8 u8, U16 u16, U32 u32, U64 u64, I8 i8, I16 i16, I32 i32, I64 i64, F16 f16, F32 f32, F64 f64
    );
    let id = match standalone::Reader::new(input) {
        Ok(file) => file.number_type().map(|found| found as u8),
        Err(_) => input.first().copied(),
    };
    if let Some((_, decode)) = decoders.iter().find(|(found, _)| Some(*found as u8) == id) {
        let portable = KernelPath::available().next().map(|path| path.force(|| decode(input)));
        for path in KernelPath::available().skip(1) {
            assert!(Some(path.force(|| decode(input))) == portable, "{path} and portable disagree");
        }
    }
});

fn decode<T: Number + bytemuck::Pod>(input: &[u8]) -> Outcome {
    let mut numbers = Vec::<T>::new();
    let done = match input.starts_with(b"pco!") {
        true => decode_file(input, &mut numbers),
        false => decode_pages(&input[1..], &mut numbers),
    };
    (bytemuck::cast_slice(&numbers).to_vec(), done.is_some())
}

fn decode_file<T: Number>(input: &[u8], numbers: &mut Vec<T>) -> Option<()> {
    let mut file = standalone::Reader::new(input).ok()?;
    while numbers.len() < FILE_LENGTH && file.read_chunk(numbers).ok()? > 0 {}
    Some(())
}

fn decode_pages<T: Number + bytemuck::Pod>(input: &[u8], numbers: &mut Vec<T>) -> Option<()> {
    let (&[a, b, c, d], input) = input.split_first_chunk()?;
    let lengths =
        [[a, b], [c, d]].map(|bytes| usize::from(u16::from_le_bytes(bytes)) % PAGE_LENGTHS);
    let (header, size) = Header::parse(input).ok()?;
    let (decoder, metadata_size) = ChunkDecoder::<T>::new(header, &input[size..]).ok()?;
    decoder.value_bins();

    let mut rest = &input[size + metadata_size..];
    let mut all_decoded = true;
    // Each page in an allocation of its own size, so that the sanitizer sees any read past it.
    let pages = lengths.map(|length| {
        let size = decoder.decode_page(rest, length, numbers).ok();
        all_decoded &= size.is_some();
        Box::<[u8]>::from(rest.split_off(..size.unwrap_or(rest.len() / 2)).unwrap())
    });
    let mut together = Vec::new();
    let in_lockstep =
        decoder.decode_pages(&[0, 1].map(|at| (&*pages[at], lengths[at])), &mut together);
    assert_eq!(in_lockstep.is_ok(), all_decoded, "{in_lockstep:?}");
    in_lockstep.ok()?;
    assert!(bytemuck::cast_slice::<T, u8>(&together) == bytemuck::cast_slice::<T, u8>(numbers));
    Some(())
}
