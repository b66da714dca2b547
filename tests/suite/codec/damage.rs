//! Every kernel path gives what the portable one gives, whatever the bytes say.
//!
//! Each page is a heap block of exactly its size, so valgrind sees any access outside it.

use pcof::ErrorKind;
use pcof::codec::{EncodeOptions, KernelPath};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use super::reference::{deltas, modes};
use super::samples::{Chunk, SHAPES, Sample, bits, for_each_type, numbers, page_lengths};

fn random_chunk<T: Sample>(rng: &mut StdRng) -> (Vec<T>, Vec<usize>, EncodeOptions) {
    let (shape, length) = (rng.random_range(0..SHAPES), rng.random_range(1..1400));
    let (modes, deltas) = (modes::<T>(), deltas());
    let options = EncodeOptions::default()
        .with_mode(modes[rng.random_range(0..modes.len())].0)
        .with_delta(deltas[rng.random_range(0..5)].0);
    (numbers(rng, shape, length), page_lengths(rng, length), options)
}

fn damage(rng: &mut StdRng, chunk: &mut Chunk) {
    let page = rng.random_range(0..chunk.pages.len());
    let (page, count) = &mut chunk.pages[page];
    let bytes = if rng.random_bool(0.4) { &mut chunk.metadata } else { page };
    let at = rng.random_range(0..bytes.len().max(1));
    match rng.random_range(0..6) {
        0 => bytes.truncate(at),
        1 => rng.fill(&mut bytes[at..]),
        2 => bytes[at..].fill(0xff),
        3 => *count = rng.random_range(0..3000),
        _ => {
            bytes.iter_mut().skip(at).take(1).for_each(|byte| *byte ^= 1 << rng.random_range(0..8))
        }
    }
}

for_each_type!(paths_agree_on_damaged_chunks);
fn paths_agree_on_damaged_chunks<T: Sample>() {
    let rng = &mut StdRng::seed_from_u64(T::TYPE as u64);
    let (mut refused, mut misread) = (0, 0);
    for _ in 0..25 {
        let (numbers, pages, options) = random_chunk::<T>(rng);
        let sound = Chunk::ours(&numbers, &pages, &options);
        for _ in 0..12 {
            let mut chunk = sound.clone();
            damage(rng, &mut chunk);
            match chunk.clone().decode_on_every_path::<T>() {
                Ok(decoded) => misread += usize::from(bits(&decoded) != bits(&numbers)),
                Err(_) => refused += 1,
            }
        }
    }
    // Both outcomes must occur, or the damage never got past the checks to the kernels.
    assert!(refused > 20 && misread > 20, "{refused} refused, {misread} misread");
}

for_each_type!(paths_encode_the_same_bytes);
fn paths_encode_the_same_bytes<T: Sample>() {
    let rng = &mut StdRng::seed_from_u64(T::TYPE as u64);
    for round in 0..12 {
        let (numbers, pages, options) = random_chunk::<T>(rng);
        let options = if round % 2 == 0 { options } else { EncodeOptions::default() };
        let encode = |path: KernelPath| path.force(|| Chunk::ours(&numbers, &pages, &options));
        let chunks: Vec<Chunk> = KernelPath::available().map(encode).collect();
        assert!(chunks.iter().all(|chunk| *chunk == chunks[0]), "{options:?}");
    }
}

#[test]
fn every_cut_is_refused() {
    let rng = &mut StdRng::seed_from_u64(3);
    for shape in 0..SHAPES {
        let numbers = numbers::<i64>(rng, shape, 300);
        let sound = Chunk::ours(&numbers, &[300], &EncodeOptions::default());
        let in_metadata = (0..sound.metadata.len())
            .map(|length| Chunk { metadata: sound.metadata[..length].to_vec(), ..sound.clone() });
        let page = &sound.pages[0].0;
        let in_page = (0..page.len())
            .step_by(page.len() / 100 + 1)
            .chain(page.len().checked_sub(1))
            .map(|length| Chunk { pages: vec![(page[..length].to_vec(), 300)], ..sound.clone() });
        for chunk in in_metadata.chain(in_page) {
            let error = chunk.decode_on_every_path::<i64>().unwrap_err();
            assert_eq!(
                (error.kind(), error.message()),
                (ErrorKind::Corrupt, "Pco data ends too early")
            );
        }
    }
}
