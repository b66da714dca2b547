//! Our Pco against the `pco` crate, on the numeric columns of the Parquet files in a folder.
//!
//! `cargo bench --no-default-features --bench codec -- DIR`
//!
//! Run it also with `RUSTFLAGS="-C target-feature=+bmi1,+bmi2,+lzcnt,+avx2"`, which can make the
//! crate faster.

#[path = "support/numeric.rs"]
mod numeric;
mod support;

use std::cell::RefCell;
use std::path::Path;

use numeric::{Number, Visitor, visit_numeric_columns};
use pco::wrapped::{FileCompressor, FileDecompressor};
use pcof::codec::{ChunkDecoder, ChunkEncoder, EncodeOptions, Header, KernelPath};
use support::{arguments, fastest, geometric_mean, parquet_files};

const ENCODE_ROUNDS: usize = 3;
const DECODE_ROUNDS: usize = 9;

/// A chunk's metadata and pages, end to end.
#[derive(Default, PartialEq)]
struct Encoded {
    bytes: Vec<u8>,
    /// Where the metadata and each page end.
    ends: Vec<usize>,
}

/// An implementation under test: ours on one kernel path, or the `pco` crate.
#[derive(Clone, Copy)]
enum Codec {
    Ours(KernelPath),
    Reference,
}

impl Codec {
    fn encode<T: Number>(self, numbers: &[T], page_lengths: &[usize], out: &mut Encoded) {
        let Encoded { bytes, ends } = out;
        bytes.clear();
        ends.clear();
        if let Self::Ours(path) = self {
            return path.force(|| {
                let encoder =
                    ChunkEncoder::new(numbers, page_lengths, &EncodeOptions::default()).unwrap();
                encoder.write_metadata(bytes);
                ends.push(bytes.len());
                for page in 0..page_lengths.len() {
                    encoder.write_page(page, bytes);
                    ends.push(bytes.len());
                }
            });
        }
        let pages = pco::PagingSpec::Exact(page_lengths.to_vec());
        let config = pco::ChunkConfig::default().with_enable_8_bit(true).with_paging_spec(pages);
        let mut encoder = FileCompressor::default().chunk_compressor(numbers, &config).unwrap();
        ends.push(encoder.write_meta(&mut *bytes).unwrap().len());
        for page in 0..page_lengths.len() {
            ends.push(encoder.write_page(page, &mut *bytes).unwrap().len());
        }
    }

    /// `out` has the column's length before and after, so neither side pays for fresh memory.
    fn decode<T: Number>(self, encoded: &Encoded, page_lengths: &[usize], out: &mut Vec<T>) {
        let Encoded { bytes, ends } = encoded;
        if let Self::Ours(path) = self {
            return path.force(|| {
                let (decoder, _) = ChunkDecoder::new(Header::CURRENT, bytes).unwrap();
                let pages = ends.windows(2).map(|ends| &bytes[ends[0]..ends[1]]);
                out.clear();
                decoder
                    .decode_pages(&Vec::from_iter(pages.zip(page_lengths.iter().copied())), out)
                    .unwrap();
            });
        }
        // The crate is given all the remaining bytes, which spares it a copy at each page's end.
        let (file, _) = FileDecompressor::new(&[4, 1][..]).unwrap();
        let (mut decoder, mut rest) = file.chunk_decompressor::<T, _>(&bytes[..]).unwrap();
        let mut out = &mut out[..];
        for &length in page_lengths {
            let mut page = decoder.page_decompressor(rest, length).unwrap();
            page.read(out.split_off_mut(..length).unwrap()).unwrap();
            rest = page.into_src();
        }
    }
}

/// What one codec took for the columns of one table.
#[derive(Clone, Copy, Default)]
struct Totals {
    encode_seconds: f64,
    decode_seconds: f64,
    bytes: usize,
}

struct Table<'a> {
    /// The reference comes last.
    codecs: &'a [Codec],
    totals: Vec<Totals>,
    values: usize,
}

impl Table<'_> {
    /// The least seconds that `task` takes with each codec and its index.
    fn time(&self, rounds: usize, task: impl FnMut(usize, Codec)) -> Vec<f64> {
        let task = &RefCell::new(task);
        let tasks = self.codecs.iter().enumerate();
        let tasks =
            tasks.map(|(index, &codec)| Box::new(move || task.borrow_mut()(index, codec)) as _);
        fastest(rounds, &mut Vec::from_iter(tasks))
    }

    /// The decode speed-up, encode speed-up and size ratio of a codec over the reference.
    fn ratios(&self, codec: usize) -> [f64; 3] {
        let (ours, theirs) = (self.totals[codec], self.totals[self.totals.len() - 1]);
        [
            theirs.decode_seconds / ours.decode_seconds,
            theirs.encode_seconds / ours.encode_seconds,
            ours.bytes as f64 / theirs.bytes as f64,
        ]
    }
}

impl Visitor for Table<'_> {
    fn visit<T: Number>(&mut self, numbers: &[T], pages: &[usize]) {
        let mut encoded: Vec<Encoded> = self.codecs.iter().map(|_| Encoded::default()).collect();
        let encode = self
            .time(ENCODE_ROUNDS, |index, codec| codec.encode(numbers, pages, &mut encoded[index]));
        let (theirs, ours) = encoded.split_last().unwrap();
        assert!(ours.iter().all(|bytes| *bytes == ours[0]), "the paths encode differently");

        let mut out = numbers.to_vec();
        let decode = self.time(DECODE_ROUNDS, |_, codec| codec.decode(theirs, pages, &mut out));
        for codec in self.codecs {
            for bytes in [theirs, &ours[0]] {
                bytemuck::fill_zeroes(&mut out);
                codec.decode(bytes, pages, &mut out);
                let same =
                    bytemuck::cast_slice::<T, u8>(&out) == bytemuck::cast_slice::<T, u8>(numbers);
                assert!(same, "a column decoded to other values");
            }
        }
        self.values += numbers.len();
        for (index, totals) in self.totals.iter_mut().enumerate() {
            totals.encode_seconds += encode[index];
            totals.decode_seconds += decode[index];
            totals.bytes += encoded[index].bytes.len();
        }
    }
}

fn main() {
    let [folder] = &arguments()[..] else {
        return eprintln!("usage: cargo bench --no-default-features --bench codec -- DIR");
    };
    let paths: Vec<KernelPath> = KernelPath::available().collect();
    let codecs: Vec<Codec> =
        paths.iter().copied().map(Codec::Ours).chain([Codec::Reference]).collect();
    let flags = cfg!(target_feature = "avx2");
    println!(
        "Built {} AVX2 flags. Times are ns a value: ours / the pco crate's.",
        if flags { "with" } else { "without" }
    );
    println!("{:<24}{:<10}{:>22}{:>22}{:>8}", "table", "path", "decode", "encode", "size");

    let mut tables = Vec::new();
    for file in parquet_files(Path::new(folder)) {
        let mut table =
            Table { codecs: &codecs, totals: vec![Totals::default(); codecs.len()], values: 0 };
        visit_numeric_columns(&file, &mut table);
        if table.values == 0 {
            continue;
        }
        let name = file.file_stem().unwrap().to_string_lossy();
        let (theirs, scale) = (table.totals[paths.len()], 1e9 / table.values as f64);
        for (index, (path, ours)) in paths.iter().zip(&table.totals).enumerate() {
            let [decode, encode, size] = table.ratios(index);
            println!(
                "{name:<24.23}{path:<10}{:>8.2} /{:>5.2}{decode:>6.2}x{:>8.1} /{:>5.1}{encode:>6.2}x{size:>8.4}",
                ours.decode_seconds * scale,
                theirs.decode_seconds * scale,
                ours.encode_seconds * scale,
                theirs.encode_seconds * scale,
            );
        }
        tables.push(table);
    }
    assert!(!tables.is_empty(), "no numeric columns in {folder}");

    let means = |path| {
        [0, 1, 2].map(|ratio| geometric_mean(tables.iter().map(|table| table.ratios(path)[ratio])))
    };
    for (index, path) in paths.iter().enumerate() {
        let [decode, encode, size] = means(index);
        println!("{:<24}{path:<10}{decode:>21.2}x{encode:>21.2}x{size:>8.4}", "geometric mean");
    }
    let [decode, encode, size] = means(paths.len() - 1);
    let summary = serde_json::json!({
        "path": KernelPath::current().to_string(),
        "built_with_flags": flags,
        "decode_speedup": decode,
        "encode_speedup": encode,
        "size_ratio": size,
    });
    println!("{summary}");
}
