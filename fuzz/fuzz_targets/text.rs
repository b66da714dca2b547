//! What the targets `csv` and `json` share. An input is a byte that chooses options, then a file.

use std::sync::{Arc, LazyLock};

use futures::TryStreamExt;
use pcof::ErrorKind;
use pcof::convert::{DateOrder, DecimalMark, Source, SourceOptions, TextOptions};
use pcof::object_store::ObjectStoreExt;
use pcof::object_store::memory::InMemory;
use pcof::store::Location;
use tokio::runtime::{Builder, Runtime};

static RUNTIME: LazyLock<Runtime> =
    LazyLock::new(|| Builder::new_current_thread().enable_time().build().unwrap());

/// Most bytes leave everything to detection, which is the code with the most cases.
fn options(choice: u8) -> TextOptions {
    let options = TextOptions::new();
    match choice {
        0 => options.with_date_order(DateOrder::DayFirst),
        1 => options.with_date_order(DateOrder::YearFirst),
        2 => options.with_encoding("shift_jis"),
        3 => options.with_text_column("*"),
        4 => options.with_decimal_mark(DecimalMark::Comma),
        5 => options.with_delimiter(b' ').with_keep_spaces(true),
        6 => options.with_quote(b'\'').with_comment(b'#'),
        7 => options.with_header(false).with_pad_rows(true).with_keep_empty_rows(true),
        8 => options.with_skip_lines(1).with_skip_footer(1),
        9 => options.with_quotes(false).with_null_words(["-"]),
        _ => options,
    }
}

/// Panics on an invalid array, or if a file that opens does not give the rows that it promised.
/// Opening reads the whole file, so nothing may fail after that.
pub fn exercise(name: &str, input: &[u8]) {
    let Some((&choice, file)) = input.split_first() else { return };
    RUNTIME.block_on(async {
        let location = Location::new(Arc::new(InMemory::new()), name.into());
        location.store().put(location.path(), file.to_vec().into()).await.unwrap();
        let options = SourceOptions::new().with_text_options(options(choice));
        let source = match Source::open(&location, &options).await {
            Ok(source) => source,
            Err(error) => return assert_ne!(error.kind(), ErrorKind::Io, "{error}"),
        };
        let batches: Vec<_> = source.stream().try_collect().await.unwrap();
        for batch in &batches {
            assert_eq!(batch.schema_ref(), source.schema());
            batch.columns().iter().for_each(|array| array.to_data().validate_full().unwrap());
        }
        let rows = batches.iter().map(|batch| batch.num_rows() as u64).sum();
        assert_eq!(source.row_count(), Some(rows));
    });
}
