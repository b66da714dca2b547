//! Writes the inputs that the fuzz targets start from.

use std::path::Path;

use super::{loosen, parts, specimens};
use crate::codec::{
    ChunkEncoder, DeltaChoice, EncodeOptions, Header, ModeChoice, Number, standalone,
};

fn save(target: &str, name: &str, bytes: &[u8]) {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("fuzz/corpus").join(target);
    std::fs::create_dir_all(&folder).unwrap();
    std::fs::write(folder.join(name), bytes).unwrap();
}

/// In both of the layouts that `fuzz/fuzz_targets/pco.rs` reads.
fn save_pco<T: Number>(convert: fn(i64) -> T, modes: &[ModeChoice]) {
    let lengths = [300u16, 290];
    let shapes: [fn(i64) -> i64; 3] = [
        |at| at * at % 61 * 12 + at / 97,
        |at| if at % 90 == 7 { at } else { 5 },
        |at| at.wrapping_mul(0x1e37_79b9_7f4a_7c15) >> (at % 8 * 8 + 7),
    ];
    let deltas = [DeltaChoice::None, DeltaChoice::Consecutive(2), DeltaChoice::Lookback];
    for (shape, number) in shapes.iter().enumerate() {
        let numbers: Vec<T> = (0..590).map(number).map(convert).collect();
        for (mode, delta) in modes.iter().flat_map(|&mode| deltas.map(|delta| (mode, delta))) {
            let name = format!("{}-{shape}-{mode:?}-{delta:?}", T::TYPE);
            let options = EncodeOptions::default().with_mode(mode).with_delta(delta);
            let encoder = ChunkEncoder::new(&numbers, &lengths.map(usize::from), &options).unwrap();
            let mut bytes =
                [&[T::TYPE as u8], &lengths.map(u16::to_le_bytes).concat()[..]].concat();
            Header::CURRENT.write(&mut bytes);
            encoder.write_metadata(&mut bytes);
            (0..2).for_each(|page| encoder.write_page(page, &mut bytes));
            save("pco", &name, &bytes);
            if shape == 0 {
                save("pco", &(name + ".pco"), &standalone::compress(&numbers, &options).unwrap());
            }
        }
    }
}

/// Each begins with the byte that `fuzz/fuzz_targets/text.rs` takes for its options.
const TEXTS: [(&str, &str); 6] = [
    ("csv", "-id,when,price,ok\n007,2024-03-01T10:20:30+01:00,\"1,234.5\",true\n8,,NA,false\n"),
    (
        "csv",
        "-Sales\r\n\r\nday;sum;at\r\n13.02.2024;1.234,5;9:05 PM\r\n1.3.2024;-2;0:00\r\n2 rows\r\n",
    ),
    ("csv", "-# note\na\tb\n'x\\'y'\t1e400\n\"p\nq\"\t18446744073709551616\n"),
    (
        "json",
        "-{\"a\":1,\"b\":[{\"c\":\"2024-03-01\"}]}\n{\"a\":2.5e3,\"b\":null,\"d\":\"\\ud83d\\ude00\"}\n",
    ),
    (
        "json",
        "-[{\"a\":{\"x\":true},\"t\":\"2024-03-01 10:20:30.5Z\"},{\"a\":[1,\"2\"],\"n\":-9223372036854775809}]",
    ),
    ("json", "-[\"a\",\"b\"]\n[1,[[]]]\n[2,{}]\n"),
];

#[test]
#[ignore = "writes into fuzz/corpus"]
fn write_fuzz_seeds() {
    let whole = ["no-rows", "nested-types", "related-default", "packed-bits"];
    let whole = whole.map(|name| (name.into(), specimens::frozen(name)));
    for (name, file) in specimens::all().into_iter().chain(whole) {
        save("reader", &name, &loosen(&file));
        let (body, message) = parts::unpack(&file);
        save("footer", &name, &[&(body.len() as u32).to_le_bytes(), &message[..]].concat());
    }
    for (number, (target, text)) in TEXTS.into_iter().enumerate() {
        save(target, &number.to_string(), text.as_bytes());
    }
    use ModeChoice::*;
    let integers = [Classic, IntMult(12), Dict];
    save_pco(|number| number as u8, &integers);
    save_pco(|number| number as i16, &integers);
    save_pco(|number| number as i32, &integers);
    save_pco(|number| number, &integers);
    let floats = [Classic, FloatMult(0.25), FloatQuant(3), Dict];
    save_pco(|number| half::f16::from_f64(number as f64 / 4.0), &floats);
    save_pco(|number| number as f32 / 4.0, &floats);
    save_pco(|number| number as f64 / 4.0, &floats);
}
