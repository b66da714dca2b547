//! Tests of what only the crate can call. The rest are in `tests/suite/codec/`.

use crate::ErrorKind;
use crate::codec::{
    ChunkDecoder, ChunkEncoder, DeltaChoice, EncodeOptions, Header, KernelPath, ModeChoice,
};

const COUNT: usize = 1100;

fn encode(numbers: &[i64], options: &EncodeOptions) -> (ChunkDecoder<i64>, Vec<u8>) {
    let encoder = ChunkEncoder::new(numbers, &[numbers.len()], options).unwrap();
    let (mut metadata, mut page) = (Vec::new(), Vec::new());
    encoder.write_metadata(&mut metadata);
    encoder.write_page(0, &mut page);
    (ChunkDecoder::new(Header::CURRENT, &metadata).unwrap().0, page)
}

fn noise(index: usize) -> i64 {
    let mix = |value: u64| (value ^ value >> 32).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    (mix(mix(index as u64)) >> 1) as i64
}

/// Numbers that get one bin without offsets, one with offsets, several, and one that dominates.
fn shapes() -> [Vec<i64>; 5] {
    let shapes: [fn(i64) -> i64; 5] = [
        |_| 70,
        |noise| (noise >> 53) * 7,
        |noise| noise >> (noise % 61),
        |noise| (noise >> 59).pow(4),
        |noise| if noise % 41 == 0 { noise >> 40 } else { 3 },
    ];
    shapes.map(|shape| (0..COUNT).map(noise).map(shape).collect())
}

#[test]
fn a_range_holds_the_numbers_at_its_positions() {
    let deltas = [DeltaChoice::None, DeltaChoice::Consecutive(2), DeltaChoice::Lookback];
    let ranges = [0..0, 0..1, 0..256, 255..257, 256..257, 700..700, 600..1025, 1099..COUNT];
    for numbers in shapes() {
        for mode in [ModeChoice::Classic, ModeChoice::IntMult(7), ModeChoice::Dict] {
            for delta in deltas {
                let options = EncodeOptions::default().with_mode(mode).with_delta(delta);
                let (decoder, page) = encode(&numbers, &options);
                for (path, wanted) in KernelPath::available()
                    .flat_map(|path| ranges.clone().map(|wanted| (path, wanted)))
                {
                    let mut out = vec![-1];
                    path.force(|| decoder.decode_range(&page, COUNT, wanted.clone(), &mut out))
                        .unwrap();
                    assert_eq!(out[1..], numbers[wanted.clone()], "{options:?}, {wanted:?}");
                }
            }
        }
    }
}

#[test]
fn a_range_needs_only_the_bytes_up_to_its_last_batch() {
    let numbers: Vec<i64> = (0..COUNT).map(noise).collect();
    let (decoder, page) = encode(&numbers, &EncodeOptions::default());
    let (half, mut out) = (&page[..page.len() / 2], Vec::new());
    decoder.decode_range(half, COUNT, 510..512, &mut out).unwrap();
    let error = decoder.decode_range(half, COUNT, 1000..1001, &mut out).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Corrupt);
    let error = decoder.decode_range(&page, COUNT, 0..COUNT + 1, &mut out).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::InvalidArgument);
    assert_eq!(out, numbers[510..512]);
}
