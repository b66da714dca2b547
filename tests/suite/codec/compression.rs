//! The encoder finds the structure in numbers, and comes as close to their entropy as it should.

use pcof::codec::{ChunkDecoder, Delta, DeltaChoice, EncodeOptions, Header, Mode, ModeChoice};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use super::samples::{Chunk, Sample, bits};

const PAGES: [usize; 3] = [8192, 8192, 1000];

/// What is chosen for these numbers, after checking the result against the reference's.
#[track_caller]
fn chosen<T: Sample>(mut number: impl FnMut(&mut StdRng, usize) -> T) -> (Mode, Delta) {
    let rng = &mut StdRng::seed_from_u64(1);
    let numbers: Vec<T> = (0..PAGES.iter().sum()).map(|index| number(rng, index)).collect();
    let ours = Chunk::ours(&numbers, &PAGES, &EncodeOptions::default());
    assert!(bits(&ours.decode_with_reference::<T>()) == bits(&numbers));
    assert!(bits(&ours.decode_on_every_path::<T>().unwrap()) == bits(&numbers));
    let theirs = Chunk::theirs(&numbers, &PAGES, &pco::ChunkConfig::default());
    assert!(ours.size() <= theirs.size() * 101 / 100, "{} against {}", ours.size(), theirs.size());
    let (decoder, _) = ChunkDecoder::<T>::new(Header::CURRENT, &ours.metadata).unwrap();
    (decoder.metadata().mode(), decoder.metadata().delta())
}

fn whole(rng: &mut StdRng, limit: u32) -> f64 {
    rng.random_range(0..limit).into()
}

#[test]
fn integer_multiples_are_found() {
    assert_eq!(chosen(|rng, _| rng.random::<u64>() >> 20), (Mode::Classic, Delta::None));
    assert_eq!(
        chosen(|rng, _| rng.random_range(-1 << 20..1 << 20) * 101i64 + 7).0,
        Mode::IntMult(101)
    );
    let mostly = |rng: &mut StdRng, _| {
        rng.random_range(0..1u32 << 20) * 1000
            + rng.random_range(0..1000) * u32::from(rng.random_bool(0.1))
    };
    assert_eq!(chosen(mostly).0, Mode::IntMult(1000));
}

#[test]
fn float_multiples_are_found() {
    assert_eq!(chosen(|rng, _| rng.random::<f64>()).0, Mode::Classic);
    assert_eq!(chosen(|rng, _| whole(rng, 1_000_000) / 100.0).0, Mode::FloatMult(0.01));
    assert_eq!(chosen(|rng, _| whole(rng, 100_000) / 60.0).0, Mode::FloatMult(1.0 / 60.0));
    let capped = |rng: &mut StdRng, _| (whole(rng, 5300) as f32 * 100.0).min(500_001.0);
    assert_eq!(chosen(capped).0, Mode::FloatMult(100.0));
    for (usual, share) in [(0.0, 0.97), (f64::NAN, 0.3), (f64::INFINITY, 0.1)] {
        let mixed = |rng: &mut StdRng, _| {
            if rng.random_bool(share) { usual } else { whole(rng, 1_000_000) / 100.0 }
        };
        assert_eq!(chosen(mixed).0, Mode::FloatMult(0.01), "{usual}");
    }
    let mut balance = 0.0;
    let running = |rng: &mut StdRng, _| {
        balance += whole(rng, 1000) / 100.0 - 5.0;
        balance
    };
    assert_eq!(chosen(running), (Mode::FloatMult(0.01), Delta::Consecutive(1)));
}

#[test]
fn a_subnormal_base_is_never_chosen() {
    let rng = &mut StdRng::seed_from_u64(1);
    let step = f32::from_bits(3001);
    let numbers: Vec<f32> = (0..2000).map(|_| whole(rng, 9000) as f32 * step).collect();
    let chunk = Chunk::ours(&numbers, &[2000], &EncodeOptions::default());
    assert_eq!(bits(&chunk.decode_with_reference::<f32>()), bits(&numbers));
    let (decoder, _) = ChunkDecoder::<f32>::new(Header::CURRENT, &chunk.metadata).unwrap();
    assert!(
        !matches!(decoder.metadata().mode(), Mode::FloatMult(base) if !(base as f32).is_normal())
    );
}

#[test]
fn widened_floats_are_found() {
    let widened = |rng: &mut StdRng, _| f64::from((rng.random::<f64>() - 0.5).powi(3) as f32);
    assert_eq!(chosen(widened).0, Mode::FloatQuant(29));
}

#[test]
fn each_order_of_deltas_is_found() {
    for order in 1..=7 {
        let mut sums = [0i64; 7];
        let summed = |rng: &mut StdRng, _| {
            // The sums overflow, but stay smooth as wrapping numbers.
            let step = rng.random_range(0..50);
            sums[..order].iter_mut().fold(step, |step, sum| {
                *sum = sum.wrapping_add(step);
                *sum
            })
        };
        assert_eq!(chosen(summed).1, Delta::Consecutive(order as u8));
    }
}

#[test]
fn interleaved_series_get_lookback() {
    for series in [7, 500, 2000] {
        let rng = &mut StdRng::seed_from_u64(2);
        let mut levels: Vec<i64> = (0..series).map(|_| rng.random_range(0..1 << 40)).collect();
        let interleaved = |rng: &mut StdRng, index: usize| {
            levels[index % series] += rng.random_range(-3..4);
            levels[index % series]
        };
        assert_eq!(chosen(interleaved).1, Delta::Lookback, "{series} series");
    }
}

#[test]
fn bins_do_not_straddle_gaps() {
    chosen(|rng, _| {
        rng.random_range(1990..2024) * 10_000
            + rng.random_range(1..13) * 100
            + rng.random_range(1..29)
    });
    chosen(|rng, _| rng.random_range(1..30i64).pow(8) + rng.random_range(0..1000));
}

/// Theorem 1 of the Pcodec paper, for a distribution with one monotonic piece.
#[test]
fn lomax_draws_approach_their_entropy() {
    const COUNT: usize = 1_000_000;
    let (shape, scale) = (0.5, 1e4);
    let rng = &mut StdRng::seed_from_u64(1);
    let draws: Vec<u64> = (0..COUNT)
        .map(|_| (scale * ((1.0 - rng.random::<f64>()).powf(-1.0 / shape) - 1.0)) as u64)
        .collect();
    // At this scale, rounding down to integers changes the continuous entropy by under 1e-6 bits.
    let entropy = (scale / shape).log2() + (1.0 + 1.0 / shape) * std::f64::consts::LOG2_E;
    let mut previous = f64::INFINITY;
    for level in [2, 4, 6, 8] {
        let options =
            EncodeOptions::default().with_mode(ModeChoice::Classic).with_delta(DeltaChoice::None);
        let bits = 8.0 * Chunk::ours(&draws, &[COUNT], &options.with_level(level)).size() as f64
            / COUNT as f64;
        let bound = entropy + 3.0 * 64.0 / (f64::from(1 << level) - 2.0);
        assert!(
            entropy < bits && bits < bound.min(previous),
            "level {level}: {bits}, entropy {entropy}"
        );
        previous = bits;
    }
    assert!(previous < entropy + 0.1, "{previous}, entropy {entropy}");
}
