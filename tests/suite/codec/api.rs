//! What the chunk encoder and decoder promise their callers.

use pcof::ErrorKind;
use pcof::codec::{
    ChunkDecoder, ChunkEncoder, DeltaChoice, EncodeOptions, Header, KernelPath, ModeChoice, Number,
};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use super::samples::{Chunk, SHAPES, Sample, numbers};

fn options(mode: ModeChoice) -> EncodeOptions {
    EncodeOptions::default().with_mode(mode)
}

#[test]
fn senseless_requests_are_refused() {
    #[track_caller]
    fn refused<T: Number>(numbers: &[T], pages: &[usize], options: EncodeOptions, cause: &str) {
        let error = ChunkEncoder::new(numbers, pages, &options).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::InvalidArgument);
        assert!(error.message().contains(cause), "{error}");
    }
    let default = EncodeOptions::default;
    refused::<u8>(&[], &[], default(), "not 0");
    refused(&vec![0u8; (1 << 24) + 1], &[(1 << 24) + 1], default(), "not 16777217");
    refused(&[1, 2], &[1], default(), "sum to 1");
    refused(&[1, 2], &[usize::MAX, 3], default(), "sum to");
    refused(&[1, 2], &[2, 0], default(), "empty");
    refused(&[1], &[1], default().with_level(13), "not 13");
    refused(&[1], &[1], default().with_delta(DeltaChoice::Consecutive(0)), "not 0");
    refused(&[1], &[1], default().with_delta(DeltaChoice::Consecutive(8)), "not 8");
    refused(&[1u8], &[1], options(ModeChoice::IntMult(256)), "IntMult(256) does not suit u8");
    refused(&[1u8], &[1], options(ModeChoice::IntMult(0)), "IntMult(0)");
    refused(&[1i64], &[1], options(ModeChoice::FloatMult(0.5)), "does not suit i64");
    refused(&[1f32], &[1], options(ModeChoice::FloatQuant(24)), "FloatQuant(24)");
    for base in [0.0, 1e-40, 1e40, f64::NAN] {
        refused(&[1f32], &[1], options(ModeChoice::FloatMult(base)), "does not suit f32");
    }
}

#[test]
fn pages_decode_in_any_order_and_say_their_size() {
    let numbers = numbers::<i32>(&mut StdRng::seed_from_u64(1), 3, 900);
    let chunk = Chunk::ours(&numbers, &[300; 3], &EncodeOptions::default());
    let padded = |bytes: &[u8]| [bytes, &[0xff; 9000]].concat();
    let (decoder, used) =
        ChunkDecoder::<i32>::new(Header::CURRENT, &padded(&chunk.metadata)).unwrap();
    assert_eq!(used, chunk.metadata.len());
    let mut decoded = Vec::new();
    for (page, count) in chunk.pages.iter().rev() {
        assert_eq!(decoder.decode_page(&padded(page), *count, &mut decoded).unwrap(), page.len());
    }
    assert_eq!(decoded, [&numbers[600..], &numbers[300..600], &numbers[..300]].concat());

    let (before, page) = (decoded.clone(), &chunk.pages[0].0[..]);
    decoder.decode_pages(&[(page, 300), (page, 300), (&page[..9], 300)], &mut decoded).unwrap_err();
    decoder.decode_page(page, usize::MAX, &mut decoded).unwrap_err();
    assert_eq!(decoded, before);
}

#[test]
fn a_remainder_may_first_differ_in_a_late_page() {
    let mut numbers: Vec<i64> = (0..1000).map(|i| i * i * 60).collect();
    numbers[777] += 1;
    for pages in [&[1, 1, 498, 250, 250][..], &[777, 1, 222], &[1000]] {
        let chunk = Chunk::ours(&numbers, pages, &options(ModeChoice::IntMult(60)));
        assert_eq!(chunk.decode_with_reference::<i64>(), numbers);
    }
}

#[test]
fn the_estimated_size_is_close() {
    let rng = &mut StdRng::seed_from_u64(2);
    for shape in 0..SHAPES {
        let (numbers, pages) = (numbers::<i64>(rng, shape, 6000), [1500; 4]);
        let options = EncodeOptions::default();
        let estimate = ChunkEncoder::new(&numbers, &pages, &options).unwrap().estimated_size();
        let size = Chunk::ours(&numbers, &pages, &options).size();
        assert!(estimate.abs_diff(size) <= 8 + size / 100, "shape {shape}: {estimate} for {size}");
    }
}

#[test]
fn value_bins_describe_the_numbers() {
    fn check<T: Sample>(mode: ModeChoice, scale: i64) {
        let rng = &mut StdRng::seed_from_u64(3);
        let mut draw =
            |i| if i % 4 == 0 { rng.random_range(-9000..-8000) } else { rng.random_range(5..60) };
        let numbers: Vec<T> = (0..4000).map(|i| T::of(scale * draw(i))).collect();
        let bins = |delta| {
            let chunk = Chunk::ours(&numbers, &[4000], &options(mode).with_delta(delta));
            ChunkDecoder::<T>::new(Header::CURRENT, &chunk.metadata).unwrap().0.value_bins()
        };
        assert!(bins(DeltaChoice::Consecutive(1)).is_none());
        let bins = bins(DeltaChoice::None).unwrap();
        for &(least, greatest, share) in &bins {
            let inside =
                numbers.iter().filter(|number| (least..=greatest).contains(number)).count();
            assert!((inside as f64 / 4000.0 - share).abs() < 0.02, "{mode:?}: {bins:?}");
        }
        assert!(bins.len() > 1 && bins.iter().map(|bin| bin.2).sum::<f64>() == 1.0);
    }
    check::<i16>(ModeChoice::Classic, 1);
    check::<i64>(ModeChoice::IntMult(1000), 1000);
    check::<f32>(ModeChoice::Classic, 1);
    check::<f64>(ModeChoice::FloatMult(0.5), 5);
    check::<f64>(ModeChoice::FloatQuant(30), 5);
}

#[test]
fn the_fastest_path_is_used_without_build_flags() {
    let names: Vec<String> = KernelPath::available().map(|path| path.to_string()).collect();
    #[cfg(target_arch = "x86_64")]
    for (name, feature) in [
        ("avx2", is_x86_feature_detected!("avx2")),
        ("avx512", is_x86_feature_detected!("avx512vbmi2")),
    ] {
        assert_eq!(names.contains(&name.to_owned()), feature);
    }
    assert_eq!(names[0], "portable");
    for path in KernelPath::available() {
        assert_eq!(path.force(KernelPath::current), path);
        assert_eq!(Some(KernelPath::current()), KernelPath::available().last());
    }
}
