//! Each implementation reads what the other writes, for every type, mode and delta encoding.

use std::collections::HashSet;

use pco::{ChunkConfig, DeltaSpec, ModeSpec};
use pcof::codec::{
    ChunkDecoder, Delta, DeltaChoice, EncodeOptions, Header, ModeChoice, standalone,
};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use super::samples::{Chunk, SHAPES, Sample, bits, for_each_type, numbers, page_lengths};

const LENGTHS: [usize; 9] = [1, 2, 3, 8, 255, 256, 257, 515, 1100];

pub fn modes<T: Sample>() -> Vec<(ModeChoice, ModeSpec)> {
    let mut modes = vec![
        (ModeChoice::Auto, ModeSpec::Auto),
        (ModeChoice::Classic, ModeSpec::Classic),
        (ModeChoice::Dict, ModeSpec::TryDict),
    ];
    if T::IS_FLOAT {
        modes.push((ModeChoice::FloatMult(0.1), ModeSpec::TryFloatMult(0.1)));
        modes.push((ModeChoice::FloatQuant(6), ModeSpec::TryFloatQuant(6)));
    } else {
        modes.push((ModeChoice::IntMult(7), ModeSpec::TryIntMult(7)));
        modes.push((ModeChoice::IntMult(12), ModeSpec::TryIntMult(12)));
    }
    modes
}

pub fn deltas() -> Vec<(DeltaChoice, DeltaSpec)> {
    let mut deltas = vec![
        (DeltaChoice::Auto, DeltaSpec::Auto),
        (DeltaChoice::None, DeltaSpec::NoOp),
        (DeltaChoice::Lookback, DeltaSpec::TryLookback),
    ];
    deltas.extend(
        (1..=7).map(|n| (DeltaChoice::Consecutive(n), DeltaSpec::TryConsecutive(n.into()))),
    );
    deltas
}

fn config() -> ChunkConfig {
    ChunkConfig::default().with_enable_8_bit(true)
}

#[track_caller]
fn assert_decodes<T: Sample>(chunk: &Chunk, expected: &[T], case: &str) {
    let decoded =
        chunk.decode_on_every_path::<T>().unwrap_or_else(|error| panic!("{case}: {error}"));
    assert!(bits(&decoded) == bits(expected), "{case}");
}

for_each_type!(chunks_cross_both_ways);
fn chunks_cross_both_ways<T: Sample>() {
    let rng = &mut StdRng::seed_from_u64(T::TYPE as u64);
    for (mode, mode_spec) in modes::<T>() {
        for (delta, delta_spec) in deltas() {
            let first_shape = rng.random_range(0..SHAPES);
            for (index, length) in LENGTHS.into_iter().enumerate() {
                let (shape, level) =
                    (first_shape + index, [0, 3, 8, 8, 12][rng.random_range(0..5)]);
                let case =
                    format!("{mode:?}, {delta:?}, level {level}, shape {shape}, {length} long");
                let numbers = numbers::<T>(rng, shape, length);
                let pages = if length > 257 { page_lengths(rng, length) } else { vec![length] };

                let options = EncodeOptions::default().with_level(level).with_mode(mode);
                let ours = Chunk::ours(&numbers, &pages, &options.with_delta(delta));
                assert!(bits(&ours.decode_with_reference::<T>()) == bits(&numbers), "ours: {case}");
                assert_decodes(&ours, &numbers, &format!("ours: {case}"));

                let config =
                    config().with_compression_level(level.into()).with_mode_spec(mode_spec.clone());
                let theirs =
                    Chunk::theirs(&numbers, &pages, &config.with_delta_spec(delta_spec.clone()));
                assert_decodes(&theirs, &numbers, &format!("theirs: {case}"));
            }
        }
    }
}

#[test]
fn convolutions_decode() {
    fn check<T: Sample>(amplitude: f64) {
        let rng = &mut StdRng::seed_from_u64(1);
        let wave = |at: usize| (amplitude * (1.1 + (at as f64 * 0.3).sin())) as i64;
        let numbers: Vec<T> =
            (0..1500).map(|at| T::of(wave(at) + rng.random_range(0..2))).collect();
        let mut seen = HashSet::new();
        for order in [1, 2, 5, 32] {
            let config = config().with_delta_spec(DeltaSpec::TryConv1(order));
            let chunk = Chunk::theirs(&numbers, &[600, 257, 256, 387], &config);
            assert_decodes(&chunk, &numbers, &format!("order {order}"));
            let (decoder, _) = ChunkDecoder::<T>::new(Header::CURRENT, &chunk.metadata).unwrap();
            seen.insert(decoder.metadata().delta() == Delta::Conv1);
        }
        assert!(seen.contains(&true), "no Conv1 chunk of {}", T::TYPE);
    }
    check::<u8>(100.0);
    check::<i16>(1e4);
    check::<u32>(1e6);
    check::<f32>(1e6);
}

for_each_type!(files_cross_both_ways);
fn files_cross_both_ways<T: Sample>() {
    let rng = &mut StdRng::seed_from_u64(2);
    for length in [0, 1, 256, 257, 3000] {
        let numbers = numbers::<T>(rng, 3, length);
        let ours = standalone::compress(&numbers, &EncodeOptions::default()).unwrap();
        assert_eq!(bits(&pco::standalone::simple_decompress::<T>(&ours).unwrap()), bits(&numbers));
        let config = config().with_paging_spec(pco::PagingSpec::EqualPagesUpTo(1000));
        let theirs = pco::standalone::simple_compress(&numbers, &config).unwrap();
        assert_eq!(bits(&standalone::decompress::<T>(&theirs).unwrap()), bits(&numbers));
    }
}
