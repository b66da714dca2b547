//! Reading and writing `.pco` files as streams.

use std::io::Read;

use pcof::ErrorKind;
use pcof::codec::standalone::{Reader, Writer, compress, decompress};
use pcof::codec::{EncodeOptions, NumberType};

/// Yields a few bytes at a time.
struct Trickle<'a>(&'a [u8]);

impl Read for Trickle<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        self.0.by_ref().take(1000).read(buffer)
    }
}

#[test]
fn long_files_stream_in_chunks() {
    // Incompressible, and so larger than what the reader buffers at first.
    let numbers: Vec<u64> =
        (0..530_000u64).map(|i| i.wrapping_mul(0x9e37_79b9_7f4a_7c15)).collect();
    let write = |piece: usize| {
        let options =
            EncodeOptions::default().with_level(0).with_delta(pcof::codec::DeltaChoice::None);
        let mut writer = Writer::new(Vec::new(), options).unwrap();
        numbers.chunks(piece).for_each(|piece| writer.write(piece).unwrap());
        writer.finish().unwrap()
    };
    let bytes = write(100_001);
    assert!(bytes.len() > 4 << 20 && bytes == write(numbers.len()));

    let (mut reader, mut decoded) = (Reader::new(Trickle(&bytes)).unwrap(), Vec::<u64>::new());
    assert_eq!(reader.number_type(), Some(NumberType::U64));
    let counts = [(); 4].map(|()| reader.read_chunk(&mut decoded).unwrap());
    assert_eq!(counts, [262_144, 262_144, 5712, 0]);
    assert!(decoded == numbers);
}

#[test]
fn an_empty_file_keeps_its_type() {
    let bytes = compress::<i16>(&[], &EncodeOptions::default()).unwrap();
    assert_eq!(Reader::new(&bytes[..]).unwrap().number_type(), Some(NumberType::I16));
}

#[test]
fn faults_are_named() {
    let bytes = compress(&[1.5f32, 2.5, 1e9], &EncodeOptions::default()).unwrap();
    let error = decompress::<i32>(&bytes).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::InvalidArgument);
    assert_eq!(error.message(), "the Pco file holds f32 numbers, not i32");

    let cause = |bytes: &[u8]| decompress::<f32>(bytes).unwrap_err().message().to_owned();
    assert!(cause(b"PAR1....").starts_with("not a Pco file"));
    assert!(cause(&bytes.repeat(2)).contains("after the end"));
    for length in 0..bytes.len() {
        assert_eq!(cause(&bytes[..length]), "Pco data ends too early");
    }
}

#[test]
fn the_worked_example_of_the_specification_decodes() {
    let specification = include_str!("../../../format-spec/pco.md");
    let (_, example) = specification.split_once("```hex\n").unwrap();
    let lines = example.lines().take_while(|line| *line != "```");
    let bytes = lines.flat_map(|line| line.split('#').next().unwrap().split_whitespace());
    let bytes: Vec<u8> = bytes.map(|byte| u8::from_str_radix(byte, 16).unwrap()).collect();
    let expected = [100, 101, 102, 103, 113, 114, 127];
    assert_eq!(decompress::<u16>(&bytes).unwrap(), expected);
    assert_eq!(pco::standalone::simple_decompress::<u16>(&bytes).unwrap(), expected);
}
