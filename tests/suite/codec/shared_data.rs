//! Sizes on the numeric columns of real tables.

use pcof::codec::EncodeOptions;

use self::numeric::{Visitor, visit_numeric_columns};
use super::samples::{Chunk, bits};
use crate::support::shared_files;

#[path = "../../../benches/support/numeric.rs"]
mod numeric;

#[derive(Default)]
struct Sizes {
    raw: usize,
    ours: usize,
    theirs: usize,
}

impl Visitor for Sizes {
    fn visit<T: numeric::Number>(&mut self, numbers: &[T], page_lengths: &[usize]) {
        let ours = Chunk::ours(numbers, page_lengths, &EncodeOptions::default());
        let config = pco::ChunkConfig::default().with_enable_8_bit(true);
        let theirs = Chunk::theirs(numbers, page_lengths, &config);
        assert!(bits(&ours.decode_with_reference::<T>()) == bits(numbers));
        assert!(bits(&theirs.decode::<T>().unwrap()) == bits(numbers));
        self.raw += size_of_val(numbers);
        self.ours += ours.size();
        self.theirs += theirs.size();
    }
}

#[test]
#[ignore = "reads the shared corpus"]
fn no_table_is_larger_than_with_the_reference() {
    let mut housing_ratio = 0.0;
    for path in shared_files("corpus", "parquet") {
        let mut sizes = Sizes::default();
        visit_numeric_columns(&path, &mut sizes);
        let Sizes { raw, ours, theirs } = sizes;
        assert!(
            raw > 0 && ours * 100 <= theirs * 101,
            "{}: {ours} against {theirs}",
            path.display()
        );
        if path.ends_with("california_housing.parquet") {
            housing_ratio = raw as f64 / ours as f64;
        }
    }
    assert!(housing_ratio >= 3.3, "{housing_ratio}");
}
