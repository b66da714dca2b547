//! Mends a footer that has a field of the wrong Thrift type.
//!
//! Old versions of Dremio stored a list under the field number that Parquet has since assigned to
//! the length of a Bloom filter. Thrift's own readers skip a field of the wrong type, but the
//! `parquet` crate misreads everything after it.

/// The types of Thrift's compact protocol.
const STOP: u8 = 0;
const TRUE: u8 = 1;
const FALSE: u8 = 2;
const BYTE: u8 = 3;
const I16: u8 = 4;
const I32: u8 = 5;
const I64: u8 = 6;
const DOUBLE: u8 = 7;
const BINARY: u8 = 8;
const LIST: u8 = 9;
const SET: u8 = 10;
const STRUCT: u8 = 12;
/// In a list's header, this length means that the real length follows.
const LONG_LIST: u8 = 15;
const DEEPEST_NESTING: usize = 32;

/// The numbers of the fields that lead to a chunk's description: row groups, columns, metadata.
const PATH_TO_CHUNKS: [u64; 3] = [4, 1, 3];
/// The number and type of each field that a chunk's description can do without.
const OPTIONAL_FIELDS: [(u64, u8); 8] = [
    (10, I64),
    (11, I64),
    (12, STRUCT),
    (13, LIST),
    (14, I64),
    (15, I32),
    (16, STRUCT),
    (17, STRUCT),
];

/// A copy of the footer without those optional fields of chunks that have the wrong type. Returns
/// `None` if the footer is not valid Thrift.
pub(super) fn without_mistyped_fields(footer: &[u8]) -> Option<Vec<u8>> {
    let mut copier = Copier { rest: footer, copy: Vec::new() };
    copier.value(STRUCT, Some(&PATH_TO_CHUNKS), DEEPEST_NESTING)?;
    Some(copier.copy)
}

struct Copier<'a> {
    rest: &'a [u8],
    copy: Vec<u8>,
}

impl Copier<'_> {
    /// Copies a value. If a chunk's description lies within it, `path` has the remaining field
    /// numbers that lead there.
    fn value(&mut self, kind: u8, path: Option<&[u64]>, depth_left: usize) -> Option<()> {
        let depth_left = depth_left.checked_sub(1)?;
        match kind {
            TRUE | FALSE | BYTE => self.bytes(1),
            I16 | I32 | I64 => self.number().map(drop),
            DOUBLE => self.bytes(8),
            BINARY => self.number().and_then(|length| self.bytes(length)),
            LIST | SET => {
                let head = self.byte()?;
                let length =
                    if head >> 4 == LONG_LIST { self.number()? } else { (head >> 4).into() };
                (0..length).try_for_each(|_| self.value(head & 0xf, path, depth_left))
            }
            STRUCT => self.fields(path, depth_left),
            _ => None,
        }
    }

    fn fields(&mut self, path: Option<&[u64]>, depth_left: usize) -> Option<()> {
        let mut id = 0;
        loop {
            let start = self.copy.len();
            let head = self.byte()?;
            if head == STOP {
                return Some(());
            }
            let (kind, step) = (head & 0xf, u64::from(head >> 4));
            id = if step == 0 { self.number()? >> 1 } else { id + step };
            // Thrift usually writes a field's number as the difference from the previous field's. We
            // write it in full, since the previous field may be one that is left out.
            self.copy.truncate(start);
            self.copy.extend([kind, u8::try_from(id << 1).ok().filter(|zigzag| *zigzag < 0x80)?]);
            if !matches!(kind, TRUE | FALSE) {
                self.value(kind, path.and_then(|path| path.strip_prefix(&[id])), depth_left)?;
            }
            let is_mistyped = |&(other, expected): &(u64, u8)| other == id && expected != kind;
            if path.is_some_and(<[u64]>::is_empty) && OPTIONAL_FIELDS.iter().any(is_mistyped) {
                self.copy.truncate(start);
            }
        }
    }

    fn number(&mut self) -> Option<u64> {
        let mut number = 0;
        for shift in (0..u64::BITS).step_by(7) {
            let byte = self.byte()?;
            number |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Some(number);
            }
        }
        None
    }

    fn byte(&mut self) -> Option<u8> {
        self.bytes(1).and(self.copy.last().copied())
    }

    fn bytes(&mut self, count: u64) -> Option<()> {
        let taken;
        (taken, self.rest) = self.rest.split_at_checked(count.try_into().ok()?)?;
        self.copy.extend_from_slice(taken);
        Some(())
    }
}
