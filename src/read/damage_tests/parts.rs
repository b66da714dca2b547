//! Takes a file apart and puts it back together, with every size and checksum made right.

use arrow_array::RecordBatch;

use crate::codec::{ChunkEncoder, DeltaChoice, EncodeOptions, Number};
use crate::format::{Chunk, Footer, Order, Put, Region, RowGroup, StoredStatistics, trailer};
use crate::{Encoding, ReadOptions, Reader, WriteOptions, Writer};

pub fn write(batches: &[RecordBatch], options: WriteOptions) -> Vec<u8> {
    let mut writer = Writer::new(Vec::new(), batches[0].schema(), options.with_threads(1)).unwrap();
    batches.iter().for_each(|batch| writer.write(batch).unwrap());
    writer.finish().unwrap().0
}

pub fn read(file: Vec<u8>, options: &ReadOptions) -> crate::Result<Vec<RecordBatch>> {
    Ok(Reader::from_bytes(file)?.scan(options)?.collect::<Result<_, _>>()?)
}

/// A stream's head, and its part of the only page.
#[derive(Clone, Default)]
pub struct Stream(pub Vec<u8>, pub Vec<u8>);

impl Stream {
    pub fn head(bytes: &[u8]) -> Self {
        Self(bytes.into(), Vec::new())
    }

    pub fn page(bytes: &[u8]) -> Self {
        Self(Vec::new(), bytes.into())
    }

    pub fn pco<T: Number>(numbers: &[T]) -> Self {
        let options = EncodeOptions::default().with_delta(DeltaChoice::Consecutive(1));
        let encoder = ChunkEncoder::new(numbers, &[numbers.len()], &options).unwrap();
        let (mut stream, mut page) = (Self::head(&[Encoding::Pco as u8, 0]), Vec::new());
        encoder.write_metadata(&mut stream.0);
        encoder.write_page(0, &mut page);
        stream.1.put_sized(&page);
        stream
    }

    pub fn join<const N: usize>(streams: [Self; N]) -> Self {
        let (heads, pages): (Vec<_>, Vec<_>) = streams.into_iter().map(|Self(a, b)| (a, b)).unzip();
        Self(heads.concat(), pages.concat())
    }

    pub fn into_table(self) -> Self {
        Self([self.0, self.1].concat(), Vec::new())
    }
}

/// All that comes before the footer, and the footer.
fn split(file: &[u8]) -> (&[u8], &[u8]) {
    let footer = trailer::parse(file.len() as u64, file).unwrap();
    file[..file.len() - trailer::SIZE].split_at(footer.offset as usize)
}

/// All that comes before the footer, and the footer's message.
pub fn unpack(file: &[u8]) -> (Vec<u8>, Vec<u8>) {
    let (body, footer) = split(file);
    (body.to_vec(), zstd::decode_all(footer).unwrap())
}

pub fn seal(body: &[u8], footer: &[u8]) -> Vec<u8> {
    [body, footer, &trailer::to_bytes(footer)].concat()
}

/// A file of one row group.
pub struct Parts {
    pub footer: Footer,
    pub page_rows: Vec<u32>,
    pub columns: Vec<ChunkParts>,
}

pub struct ChunkParts {
    pub chunk: Chunk,
    pub head: Vec<u8>,
    pub pages: Vec<Vec<u8>>,
    pub bloom_filter: Vec<u8>,
    order: Order,
}

impl ChunkParts {
    /// Those of the first page.
    pub fn statistics(&mut self) -> &mut StoredStatistics {
        &mut self.chunk.pages[0].statistics
    }
}

impl Parts {
    pub fn of(batch: &RecordBatch, options: WriteOptions) -> Self {
        let file = write(std::slice::from_ref(batch), options);
        let (body, footer) = split(&file);
        let footer = Footer::parse(footer, body.len() as u64).unwrap();
        let reader = Reader::from_bytes(file.clone()).unwrap();
        let bytes = |region: &Region| body[region.offset as usize..][..region.size as usize].into();
        let column = |column| {
            reader.load_indexes(&[column]).unwrap();
            let chunk = reader.metadata().chunk(column, 0).unwrap();
            ChunkParts {
                head: bytes(&chunk.head),
                pages: chunk.pages.iter().map(|page| bytes(&page.region)).collect(),
                bloom_filter: bytes(&chunk.bloom_filter),
                order: reader.metadata().columns()[column].order().unwrap_or(Order::Bytes),
                chunk,
            }
        };
        let columns = (0..footer.columns.len()).map(column).collect();
        Self { page_rows: footer.row_groups[0].page_rows().to_vec(), footer, columns }
    }

    pub fn into_file(mut self) -> Vec<u8> {
        let (mut data, mut indexes) = (Vec::new(), Vec::new());
        for (parts, entry) in self.columns.iter_mut().zip(&mut self.footer.columns) {
            let (chunk, mut index) = (&mut parts.chunk, Vec::new());
            chunk.head = Region::of(&parts.head);
            chunk.bloom_filter = Region::of(&parts.bloom_filter);
            entry.statistics = StoredStatistics::default();
            for (page, bytes) in chunk.pages.iter_mut().zip(&parts.pages) {
                page.region = Region::of(bytes);
                entry.statistics.merge(&page.statistics, parts.order);
            }
            chunk.write(data.len() as u64, &self.page_rows, &mut index);
            (entry.index, entry.predictors, entry.item_predictors) =
                (Region::of(&index), Vec::new(), Vec::new());
            entry.add_predictors(0, chunk);
            data.extend([&parts.head[..], &parts.pages.concat(), &parts.bloom_filter].concat());
            indexes.extend(index);
        }
        self.footer.row_groups = vec![RowGroup::after(&[], self.page_rows, data.len() as u64)];
        seal(&[&trailer::MAGIC[..], &data, &indexes].concat(), &self.footer.to_bytes().unwrap())
    }
}
