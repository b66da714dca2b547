//! Chunks written field by field: what the format allows but no encoder writes, and what it forbids.

use pcof::ErrorKind;
use pcof::codec::{ChunkDecoder, Header, standalone};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use super::samples::{Chunk, Sample, bits, for_each_type};

/// A value and its width in bits.
type Field = (u64, u32);

fn pack(fields: &[Field]) -> Vec<u8> {
    let bits = fields.iter().flat_map(|&(value, width)| (0..width).map(move |at| value >> at & 1));
    let bits: Vec<u64> = bits.collect();
    bits.chunks(8)
        .map(|bits| bits.iter().rev().fold(0, |byte, &bit| byte << 1 | bit as u8))
        .collect()
}

/// The bins of a variable, each given as weight, lower bound and offset bits.
fn binning(width: u32, table_log: u32, bins: &[(u64, u64, u32)]) -> Vec<Field> {
    let mut fields = vec![(table_log.into(), 4), (bins.len() as u64, 15)];
    for &(weight, lower, offset_bits) in bins {
        fields.extend([
            (weight - 1, table_log),
            (lower, width),
            (offset_bits.into(), width.ilog2() + 1),
        ]);
    }
    fields
}

/// Bins in no order, which overlap and wrap around, in a table of any size.
fn random_binning(
    rng: &mut StdRng,
    width: u32,
    mut bin: impl FnMut(&mut StdRng) -> (u64, u32),
) -> Vec<Field> {
    let table_log = [0, 1, 3, 6, 10, 14][rng.random_range(0..6)];
    let slots = 1u64 << table_log;
    let count = [2, 7, 13, 30, 50][rng.random_range(0..5)].min(slots);
    let mut weights = vec![1; count as usize];
    let is_sparse = rng.random_bool(0.4);
    for _ in count..slots {
        weights[if is_sparse && rng.random_bool(0.97) {
            0
        } else {
            rng.random_range(0..count as usize)
        }] += 1;
    }
    let mut bins: Vec<_> = weights.into_iter().map(|weight| (weight, bin(rng))).collect();
    if is_sparse {
        bins[0].1.1 = 0;
    }
    binning(
        width,
        table_log,
        &Vec::from_iter(bins.into_iter().map(|(weight, (lower, bits))| (weight, lower, bits))),
    )
}

for_each_type!(unusual_chunks_decode_as_in_the_reference);
fn unusual_chunks_decode_as_in_the_reference<T: Sample>() {
    let rng = &mut StdRng::seed_from_u64(T::TYPE as u64);
    let width = T::WIDTH;
    for _ in 0..30 {
        // The float modes leave the meaning of some latents open.
        let has_secondary = !T::IS_FLOAT && rng.random_bool(0.5);
        let on_secondary = rng.random_bool(0.5);
        let mut fields = if has_secondary {
            vec![(1, 4), (rng.random_range(1..100), width)]
        } else {
            vec![(0, 4)]
        };
        let mut tables = Vec::new();
        let state_length = match rng.random_range(0..3) {
            0 => {
                fields.push((0, 4));
                0
            }
            1 => {
                let order = rng.random_range(1..8);
                fields.extend([(1, 4), (order, 3), (on_secondary.into(), 1)]);
                order
            }
            _ => {
                let state_log = rng.random_range(0..5);
                fields.extend([(2, 4), (8, 5), (state_log, 4), (on_secondary.into(), 1)]);
                tables.push((
                    0,
                    random_binning(rng, 32, |rng| (rng.random_range(1..9), rng.random_range(0..4))),
                ));
                1 << state_log
            }
        };
        for states in [state_length, state_length * u64::from(on_secondary)]
            .into_iter()
            .take(1 + usize::from(has_secondary))
        {
            let (lower_bits, offset_bits) =
                (rng.random_range(1..=width), rng.random_range(0..=width));
            let offset_bits = if rng.random_bool(0.25) { 0 } else { offset_bits };
            let bin = |rng: &mut StdRng| {
                (rng.random::<u64>() >> (64 - lower_bits), rng.random_range(0..=offset_bits))
            };
            tables.push((states, random_binning(rng, width, bin)));
        }
        fields.extend(tables.iter().flat_map(|(_, table)| table));
        let metadata = pack(&fields);

        let (decoder, _) = ChunkDecoder::<T>::new(Header::CURRENT, &metadata).unwrap();
        let count = [1, 5, 256, 260, 700][rng.random_range(0..5)];
        let mut random_page = || {
            let mut start = Vec::new();
            for (states, table) in &tables {
                start.extend((0..*states).map(|_| (rng.random(), width)));
                start.push((rng.random(), 4 * table[0].0 as u32));
            }
            let (start, mut body) = (pack(&start), vec![0; 20 * count]);
            rng.fill(&mut body[..]);
            // Random bits rarely end in zero padding, so ever more of them are zeroed until they do.
            (0..).find_map(|tries| {
                body[(20 * count) >> tries.min(20)..].fill(0);
                let page = [&start[..], &body].concat();
                let size = decoder.decode_page(&page, count, &mut Vec::new());
                assert!(tries < 30, "{size:?}");
                Some((page[..size.ok()?].to_vec(), count))
            })
        };
        let chunk = Chunk { pages: (0..3).map(|_| random_page().unwrap()).collect(), metadata };
        let decoded = chunk.decode_on_every_path::<T>().unwrap();
        assert!(
            bits(&decoded) == bits(&chunk.decode_with_reference::<T>()),
            "{:?}",
            decoder.metadata()
        );
    }
}

/// The kernels are chosen by the widest offset and by the distance between the bins, and each has a
/// limit on what fits its loads. So this fills pages with offsets of each width, from each first bit.
#[test]
fn offsets_of_every_width_decode_from_every_bit() {
    fn check<T: Sample>(second_lower: u64) {
        let rng = &mut StdRng::seed_from_u64(second_lower);
        for width in 0..=T::WIDTH {
            let bins = binning(T::WIDTH, 1, &[(1, 5, width), (1, second_lower, width)]);
            let metadata = pack(&[&[(0, 8)], &bins[..]].concat());
            // Each code takes one bit, so the count decides at which bit the offsets start.
            let page = |count: usize| {
                let mut fields = vec![(rng.random(), 4), (0, 4)];
                fields.extend((0..count).map(|_| (rng.random(), 1)));
                fields.extend((0..count).map(|_| (rng.random(), width)));
                (pack(&fields), count)
            };
            let chunk = Chunk { metadata, pages: (24..32).map(page).collect() };
            let decoded = chunk.decode_on_every_path::<T>().unwrap();
            assert!(bits(&decoded) == bits(&chunk.decode_with_reference::<T>()), "{width} bits");
        }
    }
    check::<u32>(1000);
    check::<u64>(5);
    check::<u64>(1 << 40);
}

#[track_caller]
fn assert_refused<T: Sample>(parts: &[&[Field]], page: &[u8], cause: &str) {
    let chunk = Chunk { metadata: pack(&parts.concat()), pages: vec![(page.to_vec(), 3)] };
    let error = chunk.decode_on_every_path::<T>().unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Corrupt);
    assert!(error.message().contains(cause), "{error}");
}

#[test]
fn invalid_chunks_are_refused_with_their_cause() {
    let (classic, plain): (&[Field], &[Field]) = (&[(0, 4)], &[(0, 8)]);
    let constant = |latent| binning(32, 0, &[(1, latent, 0)]);
    let refused = assert_refused::<u32>;
    refused(&[&[(5, 4)]], &[], "unknown Pco mode 5");
    refused(&[classic, &[(4, 4)]], &[], "unknown Pco delta encoding 4");
    refused(&[&[(1, 4), (0, 32)]], &[], "IntMult(0)");
    refused(&[&[(3, 4), (1, 8)]], &[], "FloatQuant(1) for u32");
    refused(&[classic, &[(1, 4), (0, 4)]], &[], "order 0");
    refused(&[classic, &[(2, 4), (24, 5), (0, 5)]], &[], "window of 2^25");
    refused(&[classic, &[(2, 4), (0, 5), (2, 5)]], &[], "state of 2^2");
    refused(&[classic, &[(3, 4), (0, 5), (1 << 63, 64), (0, 5), (0, 32)]], &[], "overflows");
    refused(&[plain, &binning(32, 15, &[(1, 0, 0); 2])], &[], "2^15 slots");
    refused(&[plain, &binning(32, 1, &[(1, 0, 0); 3])], &[], "3 bins");
    refused(&[plain, &binning(32, 1, &[(2, 0, 0)])], &[], "1 bins");
    refused(&[plain, &binning(32, 2, &[(1, 0, 0); 3])], &[], "sum to 3");
    refused(&[plain, &binning(32, 0, &[(1, 0, 33)])], &[], "33-bit offsets");
    refused(&[plain, &binning(32, 0, &[])], &[], "no bins");
    refused(&[plain, &constant(7), &[(1, 1)]], &[], "padding");
    refused(&[plain, &binning(32, 0, &[(1, 0, 1)])], &[0x08], "padding");
    refused(&[plain, &constant(7)], &[0], "bytes after its last number");
    refused(&[&[(4, 4), (1, 28), (9, 32), (0, 4)], &constant(1)], &[], "dictionary index");
    for lookback in [0, 17] {
        let delta = &[(2, 4), (3, 5), (0, 5)];
        refused(
            &[classic, delta, &constant(lookback), &constant(0)],
            &[0; 4],
            "outside its window",
        );
    }
    // Sizes that nothing backs up must fail before they are allocated.
    refused(&[&[(4, 4), ((1 << 25) - 1, 28)]], &[], "ends too early");
    refused(
        &[classic, &[(2, 4), (23, 5), (15, 5)], &constant(1), &constant(0)],
        &[],
        "ends too early",
    );

    assert_refused::<f32>(&[&[(1, 4), (3, 32)]], &[], "IntMult(3) for f32");
    assert_refused::<f32>(&[&[(2, 4), (1 << 31, 32)]], &[], "FloatMult(0.0)");
    assert_refused::<f32>(&[&[(2, 4), (0xff80_0000, 32)]], &[], "FloatMult(inf)");
    assert_refused::<f32>(&[&[(3, 4), (24, 8)]], &[], "FloatQuant(24)");
    assert_refused::<u64>(
        &[classic, &[(3, 4), (0, 5), (1 << 63, 64), (0, 5), (1 << 31, 32)]],
        &[],
        "64-bit",
    );
}

#[test]
fn older_files_decode_as_in_the_reference() {
    // 10, 13, 17: first-order deltas in one bin, whose order older formats give in three bits.
    let bins = binning(32, 0, &[(1, (1 << 31) + 3, 1)]);
    let page = pack(&[(10, 32), (0b10, 2)]);
    let file = |start: &[u8], delta: &[Field]| {
        let metadata = pack(&[&[(0, 4)], delta, &bins].concat());
        [b"pco!", start, &[1, 2, 0, 0], &metadata, &page, &[0]].concat()
    };
    let (old, new): (&[Field], &[Field]) = (&[(1, 3)], &[(1, 4), (1, 4)]);
    for (start, delta) in [
        (&[0][..], old),
        (&[1], old),
        (&[2, 0, 2], old),
        (&[2, 0, 3], new),
        (&[3, 0, 0, 4, 0], new),
    ] {
        let bytes = file(start, delta);
        assert_eq!(pco::standalone::simple_decompress::<u32>(&bytes).unwrap(), [10, 13, 17]);
        assert_eq!(standalone::decompress::<u32>(&bytes).unwrap(), [10, 13, 17]);
    }
    for newer in [&[4][..], &[3, 0, 0, 5, 0]] {
        let error = standalone::decompress::<u32>(&file(newer, new)).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Unsupported);
    }
    let huge_hint = [&[3, 0][..], &pack(&[(63, 6), (u64::MAX, 64)]), &[4, 1]].concat();
    assert!(standalone::decompress::<u32>(&file(&huge_hint, new)).unwrap().capacity() < 100);
}
