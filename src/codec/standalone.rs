//! Whole `.pco` files: a sequence of numbers and nothing else.
//!
//! ```
//! use pcof::codec::{EncodeOptions, standalone};
//!
//! let numbers: Vec<i64> = (0..10_000).map(|i| i * i).collect();
//! let bytes = standalone::compress(&numbers, &EncodeOptions::default())?;
//! assert!(bytes.len() < 100);
//! assert_eq!(standalone::decompress::<i64>(&bytes)?, numbers);
//! # Ok::<(), pcof::Error>(())
//! ```

use std::io::{Read, Write};

use super::bits::{BitReader, BitWriter, is_cut_short};
use super::number::bit_length;
use super::{ChunkDecoder, ChunkEncoder, EncodeOptions, Header, Number, NumberType};
use crate::{Error, Result};

const MAGIC: &[u8; 4] = b"pco!";
const VERSION: u8 = 3;
const END_OF_FILE: u8 = 0;
const CHUNK_LENGTH: usize = 1 << 18;
const READ_BYTES: usize = 4 << 20;

/// Compresses numbers to the bytes of a `.pco` file.
///
/// # Errors
/// [`ErrorKind::InvalidArgument`](crate::ErrorKind::InvalidArgument) if the level or the order of
/// deltas is out of range, or if the mode does not suit `T`.
pub fn compress<T: Number>(numbers: &[T], options: &EncodeOptions) -> Result<Vec<u8>> {
    let mut writer = Writer::with_size_hint(Vec::new(), options.clone(), numbers.len() as u64)?;
    writer.write(numbers)?;
    writer.finish()
}

/// Decompresses the bytes of a `.pco` file.
///
/// A few bytes can stand for millions of equal numbers. To bound the memory that a stranger's file
/// takes, read it a chunk at a time with [`Reader`].
///
/// # Errors
/// Fails as [`Reader::new`] and [`Reader::read_chunk`] do: mainly if the bytes are damaged or cut
/// short, or if they hold numbers of another type than `T`.
pub fn decompress<T: Number>(bytes: &[u8]) -> Result<Vec<T>> {
    let (mut reader, mut numbers) = (Reader::new(bytes)?, Vec::new());
    while reader.read_chunk(&mut numbers)? > 0 {}
    Ok(numbers)
}

/// Writes a `.pco` file, holding at most one chunk of 262,144 numbers in memory.
///
/// The bytes do not depend on how the numbers are divided among calls to [`Writer::write`].
#[derive(Debug)]
pub struct Writer<W, T> {
    sink: W,
    options: EncodeOptions,
    pending: Vec<T>,
}

impl<W: Write, T: Number> Writer<W, T> {
    /// Starts a file. It is incomplete until [`Writer::finish`].
    ///
    /// # Errors
    /// [`ErrorKind::InvalidArgument`](crate::ErrorKind::InvalidArgument) if the level or the order
    /// of deltas is out of range, or if the mode does not suit `T`, and
    /// [`ErrorKind::Io`](crate::ErrorKind::Io) if the sink fails.
    pub fn new(sink: W, options: EncodeOptions) -> Result<Self> {
        Self::with_size_hint(sink, options, 0)
    }

    fn with_size_hint(mut sink: W, options: EncodeOptions, hint: u64) -> Result<Self> {
        super::encode::check_options(&options, T::TYPE)?;
        let mut bytes = [&MAGIC[..], &[VERSION, T::TYPE as u8]].concat();
        let mut writer = BitWriter::new(&mut bytes);
        let hint_bits = bit_length(hint).max(1);
        writer.write(u64::from(hint_bits - 1), 6);
        writer.write(hint, hint_bits);
        writer.align();
        Header::CURRENT.write(&mut bytes);
        sink.write_all(&bytes)?;
        Ok(Self { sink, options, pending: Vec::new() })
    }

    /// Adds numbers to the file.
    ///
    /// # Errors
    /// [`ErrorKind::Io`](crate::ErrorKind::Io) if the sink fails.
    pub fn write(&mut self, mut numbers: &[T]) -> Result<()> {
        while self.pending.len() + numbers.len() >= CHUNK_LENGTH {
            let (mut chunk, rest) = numbers.split_at(CHUNK_LENGTH - self.pending.len());
            if !self.pending.is_empty() {
                self.pending.extend_from_slice(chunk);
                chunk = &self.pending;
            }
            self.sink.write_all(&encode_chunk(chunk, &self.options)?)?;
            self.pending.clear();
            numbers = rest;
        }
        self.pending.extend_from_slice(numbers);
        Ok(())
    }

    /// Writes the last chunk and the end of the file, flushes the sink and returns it.
    ///
    /// # Errors
    /// [`ErrorKind::Io`](crate::ErrorKind::Io) if the sink fails.
    pub fn finish(mut self) -> Result<W> {
        if !self.pending.is_empty() {
            self.sink.write_all(&encode_chunk(&self.pending, &self.options)?)?;
        }
        self.sink.write_all(&[END_OF_FILE])?;
        self.sink.flush()?;
        Ok(self.sink)
    }
}

fn encode_chunk<T: Number>(numbers: &[T], options: &EncodeOptions) -> Result<Vec<u8>> {
    let encoder = ChunkEncoder::new(numbers, &[numbers.len()], options)?;
    let mut bytes = vec![T::TYPE as u8];
    bytes.extend_from_slice(&(numbers.len() - 1).to_le_bytes()[..3]);
    encoder.write_metadata(&mut bytes);
    encoder.write_page(0, &mut bytes);
    Ok(bytes)
}

/// Reads a `.pco` file a chunk at a time. It buffers its source.
///
/// ```
/// use pcof::codec::{EncodeOptions, NumberType, standalone};
///
/// let bytes = standalone::compress(&[1.5f32, 2.5], &EncodeOptions::default())?;
/// let mut reader = standalone::Reader::new(&bytes[..])?;
/// assert_eq!(reader.number_type(), Some(NumberType::F32));
/// let mut numbers = Vec::<f32>::new();
/// while reader.read_chunk(&mut numbers)? > 0 {}
/// assert_eq!(numbers, [1.5, 2.5]);
/// # Ok::<(), pcof::Error>(())
/// ```
#[derive(Debug)]
pub struct Reader<R> {
    input: Input<R>,
    header: Header,
    shared_type: Option<NumberType>,
    /// The type of the chunk that comes next; `None` at the end of the file.
    next_type: Option<NumberType>,
}

impl<R: Read> Reader<R> {
    /// Reads the start of the file.
    ///
    /// # Errors
    /// [`ErrorKind::Corrupt`](crate::ErrorKind::Corrupt) if the source does not start as a `.pco`
    /// file does, [`ErrorKind::Unsupported`](crate::ErrorKind::Unsupported) if the file is of a
    /// newer version, and [`ErrorKind::Io`](crate::ErrorKind::Io) if the source fails.
    pub fn new(source: R) -> Result<Self> {
        let mut input = Input { source, buffer: Vec::new(), start: 0 };
        let shared_type = input.parse(parse_start)?;
        let header = input.parse(Header::parse)?;
        let mut reader = Self { input, header, shared_type, next_type: None };
        reader.read_next_type()?;
        Ok(reader)
    }

    /// The type of the next chunk's numbers or, at the end, the type that the file declares for
    /// all.
    /// `None` if there is neither, as in an empty file from an older writer.
    pub fn number_type(&self) -> Option<NumberType> {
        self.next_type.or(self.shared_type)
    }

    /// Appends the next chunk's numbers to `out` and returns their count, which is 0 at the end.
    ///
    /// # Errors
    /// - [`ErrorKind::InvalidArgument`](crate::ErrorKind::InvalidArgument) if the chunk holds
    ///   numbers of another type than `T`.
    /// - [`ErrorKind::Corrupt`](crate::ErrorKind::Corrupt) if the file is cut short or visibly
    ///   damaged, or has bytes after its end.
    /// - [`ErrorKind::Unsupported`](crate::ErrorKind::Unsupported) if the chunk uses a feature of a
    ///   newer version.
    /// - [`ErrorKind::Io`](crate::ErrorKind::Io) if the source fails.
    pub fn read_chunk<T: Number>(&mut self, out: &mut Vec<T>) -> Result<usize> {
        if let Some(found) = self.number_type().filter(|found| *found != T::TYPE) {
            let message = format!("the Pco file holds {found} numbers, not {}", T::TYPE);
            return Err(Error::invalid_argument(message));
        }
        if self.next_type.is_none() {
            return Ok(0);
        }
        let header = self.header;
        let count = self.input.parse(|bytes| {
            let count = BitReader::new(bytes).read(24)? as usize + 1;
            let (decoder, metadata_size) = ChunkDecoder::new(header, &bytes[3..])?;
            let start = 3 + metadata_size;
            Ok((count, start + decoder.decode_page(&bytes[start..], count, out)?))
        })?;
        self.read_next_type()?;
        Ok(count)
    }

    fn read_next_type(&mut self) -> Result<()> {
        self.next_type =
            self.input.parse(|bytes| Ok((parse_type(&mut BitReader::new(bytes))?, 1)))?;
        match (self.next_type, self.shared_type) {
            (Some(found), Some(shared)) if found != shared => Err(Error::corrupt(format!(
                "a Pco file of {shared} numbers has a chunk of {found} numbers"
            ))),
            (None, _) if !self.input.is_exhausted()? => {
                Err(Error::corrupt("there are bytes after the end of the Pco file"))
            }
            _ => Ok(()),
        }
    }
}

/// Parses what comes before the header. Returns the type that all chunks share, if the file
/// declares one, and the bytes used.
fn parse_start(bytes: &[u8]) -> Result<(Option<NumberType>, usize)> {
    if !MAGIC.starts_with(&bytes[..bytes.len().min(MAGIC.len())]) {
        return Err(Error::corrupt("not a Pco file: it does not start with \"pco!\""));
    }
    let reader = &mut BitReader::at(bytes, 8 * MAGIC.len());
    let shared_type = match reader.read(8)? as u8 {
        // These files have no version of their own: the byte belongs to the header.
        0 | 1 => return Ok((None, MAGIC.len())),
        2 => None,
        VERSION => parse_type(reader)?,
        version => {
            return Err(Error::unsupported(format!(
                "Pco file version {version} is newer than {VERSION}, the newest that can be read"
            )));
        }
    };
    // The size hint is skipped. It could be any number in a damaged file, so no memory is reserved
    // for it.
    let hint_bits = reader.read(6)? as u32 + 1;
    reader.read(hint_bits)?;
    Ok((shared_type, reader.align()?))
}

fn parse_type(reader: &mut BitReader) -> Result<Option<NumberType>> {
    match reader.read(8)? as u8 {
        END_OF_FILE => Ok(None),
        byte => NumberType::from_byte(byte)
            .map(Some)
            .ok_or_else(|| Error::corrupt(format!("unknown Pco number type {byte}"))),
    }
}

/// A source and the bytes read from it but not parsed yet.
#[derive(Debug)]
struct Input<R> {
    source: R,
    buffer: Vec<u8>,
    start: usize,
}

impl<R: Read> Input<R> {
    /// Calls `parse` on the buffered bytes, and moves past as many as it says it used. The file
    /// does not record how long a chunk is, so whenever `parse` runs out of bytes, more are read
    /// and it starts again.
    fn parse<V>(&mut self, mut parse: impl FnMut(&[u8]) -> Result<(V, usize)>) -> Result<V> {
        loop {
            match parse(&self.buffer[self.start..]) {
                Ok((value, used)) => {
                    self.start += used;
                    return Ok(value);
                }
                Err(error) if is_cut_short(&error) && self.read_more()? => {}
                Err(error) => return Err(error),
            }
        }
    }

    fn read_more(&mut self) -> Result<bool> {
        self.buffer.drain(..std::mem::take(&mut self.start));
        let wanted = self.buffer.len().max(READ_BYTES) as u64;
        Ok(self.source.by_ref().take(wanted).read_to_end(&mut self.buffer)? > 0)
    }

    fn is_exhausted(&mut self) -> Result<bool> {
        Ok(self.start == self.buffer.len() && !self.read_more()?)
    }
}
