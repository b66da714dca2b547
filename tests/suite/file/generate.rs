//! Seeded random types and arrays, in every layout that Arrow allows.
//!
//! The frozen files hold what [`Random::array`] and [`leaf_types`] give, so neither may change.

use std::sync::Arc;

use arrow_array::{
    ArrayRef, BinaryArray, BooleanArray, Int64Array, StringArray, UnionArray, make_array,
};
use arrow_buffer::{Buffer, NullBuffer};
use arrow_data::ArrayData;
use arrow_schema::{DataType, Field, FieldRef, IntervalUnit, TimeUnit, UnionFields, UnionMode};

/// SplitMix64, which unlike a library's generator gives the same numbers for ever.
pub struct Random(pub u64);

pub fn leaf_types() -> Vec<DataType> {
    use DataType::*;
    use TimeUnit::*;
    let mut types = vec![Null, Boolean, Int8, Int16, Int32, Int64, UInt8, UInt16, UInt32, UInt64];
    types.extend([Float16, Float32, Float64, Date32, Date64, Time32(Second), Time32(Millisecond)]);
    types.extend([Time64(Microsecond), Time64(Nanosecond), Duration(Second), Duration(Nanosecond)]);
    types.extend([Timestamp(Millisecond, None), Timestamp(Nanosecond, Some("+05:30".into()))]);
    types.extend(
        [IntervalUnit::YearMonth, IntervalUnit::DayTime, IntervalUnit::MonthDayNano].map(Interval),
    );
    types.extend([Decimal32(9, 2), Decimal64(18, -3), Decimal128(38, 10), Decimal256(76, 0)]);
    types.extend([Utf8, LargeUtf8, Utf8View, Binary, LargeBinary, BinaryView]);
    types.extend([FixedSizeBinary(0), FixedSizeBinary(3), FixedSizeBinary(70)]);
    types
}

/// Arrow's `filter`, `take` and `sort` lose the length of values that have no bytes.
pub fn is_beyond_kernels(data_type: &DataType) -> bool {
    data_type.to_string().contains("FixedSizeBinary(0)")
}

/// Each way of nesting `item`.
pub fn nested_types(item: &FieldRef) -> Vec<DataType> {
    use DataType::*;
    let named = |name: &str| Arc::new(Field::clone(item).with_name(name));
    let other = Arc::new(Field::new("other", Int32, true));
    let entries = Struct(vec![Arc::new(Field::new("key", Utf8, false)), named("value")].into());
    let variants = UnionFields::try_new([5, 2], [named("first"), other.clone()]).unwrap();
    let dictionary = |keys| Dictionary(Box::new(keys), Box::new(item.data_type().clone()));
    let runs = |ends| {
        let values = Field::clone(item).with_name("values").with_nullable(true);
        RunEndEncoded(Arc::new(Field::new("run_ends", ends, false)), Arc::new(values))
    };
    vec![
        List(item.clone()),
        LargeList(item.clone()),
        ListView(item.clone()),
        LargeListView(item.clone()),
        FixedSizeList(item.clone(), 2),
        FixedSizeList(item.clone(), 0),
        Struct(vec![named("a"), other].into()),
        Struct(Default::default()),
        Map(Arc::new(Field::new("entries", entries, false)), false),
        Union(variants.clone(), UnionMode::Dense),
        Union(variants, UnionMode::Sparse),
        dictionary(Int8),
        dictionary(UInt16),
        dictionary(Int64),
        runs(Int16),
        runs(Int64),
    ]
}

impl Random {
    pub fn next(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ self.0 >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        mixed ^ mixed >> 31
    }

    pub fn below(&mut self, limit: usize) -> usize {
        (self.next() % limit as u64) as usize
    }

    pub fn one_of<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())].clone()
    }

    pub fn field(&mut self, name: &str, depth: usize) -> FieldRef {
        let data_type = match self.below(3) {
            _ if depth == 0 => self.one_of(&leaf_types()),
            0 => self.one_of(&leaf_types()),
            _ => {
                let item = self.field("item", depth - 1);
                self.one_of(&nested_types(&item))
            }
        };
        use DataType::{Dictionary, Null, RunEndEncoded, Union};
        let nullable = self.below(3) > 0
            || matches!(data_type, Null | Union(..) | Dictionary(..) | RunEndEncoded(..));
        Arc::new(Field::new(name, data_type, nullable).with_dict_is_ordered(self.below(3) == 0))
    }

    /// A slice of a longer array, whose null slots hide values.
    pub fn array(&mut self, field: &Field, count: usize) -> ArrayRef {
        let (before, after) = (self.below(4), self.below(3));
        self.whole_array(field, before + count + after).slice(before, count)
    }

    fn whole_array(&mut self, field: &Field, count: usize) -> ArrayRef {
        use DataType::*;
        let data_type = field.data_type();
        let null_tenths = if field.is_nullable() { self.one_of(&[0, 1, 1, 5, 10]) } else { 0 };
        let nulls: NullBuffer = (0..count).map(|_| self.below(10) >= null_tenths).collect();
        let bare = || ArrayData::builder(data_type.clone()).len(count);
        let data = bare().nulls(Some(nulls.clone()));
        let offset_width = if matches!(data_type, LargeList(_) | LargeListView(_)) { 8 } else { 4 };
        let data = match data_type {
            Null => bare(),
            Boolean => {
                let values = self.integers(count).iter().map(|value| value & 1 == 1).collect();
                return Arc::new(BooleanArray::new(values, Some(nulls)));
            }
            Utf8 | LargeUtf8 | Utf8View | Binary | LargeBinary | BinaryView => {
                let (offsets, values, _) = self.strings(count).into_parts();
                let strings = BinaryArray::new(offsets, values, Some(nulls));
                return arrow_cast::cast(&strings, data_type).unwrap();
            }
            FixedSizeBinary(width) => {
                let repeat =
                    |value: i64| value.to_le_bytes().into_iter().cycle().take(*width as usize);
                data.add_buffer(self.integers(count).into_iter().flat_map(repeat).collect())
            }
            List(item) | LargeList(item) | Map(item, _) => {
                let mut offsets = vec![self.below(3) as i64];
                (0..count).for_each(|at| offsets.push(offsets[at] + self.one_of(&[0, 1, 1, 2, 4])));
                let items = self.array(item, offsets[count] as usize + 1);
                data.add_buffer(narrow(&offsets, offset_width)).add_child_data(items.to_data())
            }
            ListView(item) | LargeListView(item) => {
                let [offsets, sizes] = [count + 1, 4].map(|limit| self.many_below(count, limit));
                let items = self.array(item, count + 4).to_data();
                data.buffers(vec![narrow(&offsets, offset_width), narrow(&sizes, offset_width)])
                    .add_child_data(items)
            }
            FixedSizeList(item, size) => {
                data.add_child_data(self.array(item, count * *size as usize).to_data())
            }
            Struct(fields) => data.child_data(
                fields.iter().map(|field| self.array(field, count).to_data()).collect(),
            ),
            Union(fields, mode) => {
                let ids: Vec<i8> = fields.iter().map(|(id, _)| id).collect();
                let type_ids = (0..count).map(|_| self.one_of(&ids)).collect();
                let offsets = (*mode == UnionMode::Dense).then(|| (0..count as i32).collect());
                let children = fields.iter().map(|(_, field)| self.array(field, count)).collect();
                return Arc::new(
                    UnionArray::try_new(fields.clone(), type_ids, offsets, children).unwrap(),
                );
            }
            Dictionary(keys, values) => {
                let entries = self.one_of(&[1, 5, 100]);
                let values =
                    self.array(&Field::new("values", DataType::clone(values), true), entries);
                let keys =
                    narrow(&self.many_below(count, entries), keys.primitive_width().unwrap());
                data.add_buffer(keys).add_child_data(values.to_data())
            }
            RunEndEncoded(ends_field, values) => {
                let ends: Vec<i64> = (1..=count as i64)
                    .filter(|&end| self.below(3) == 0 || end == count as i64)
                    .collect();
                let values = self.array(values, ends.len()).to_data();
                let ends =
                    arrow_cast::cast(&Int64Array::from(ends), ends_field.data_type()).unwrap();
                bare().child_data(vec![ends.to_data(), values])
            }
            _ => data.add_buffer(self.primitives(data_type, count)).align_buffers(true),
        };
        make_array(data.align_buffers(true).build().unwrap())
    }

    fn many_below(&mut self, count: usize, limit: usize) -> Vec<i64> {
        (0..count).map(|_| self.below(limit) as i64).collect()
    }

    /// In one of the shapes that the encodings are for.
    fn integers(&mut self, count: usize) -> Vec<i64> {
        let (shape, mut last) = (self.below(8), self.next() as i64 >> self.below(64));
        let few = [0, -1, i64::MIN, i64::MAX, last, 1 << 31, 1 << 15];
        let mut next = || match shape {
            0 => last,
            1 => self.next() as i64,
            2 => self.below(200) as i64 - 50,
            3 => self.one_of(&few),
            4 if self.below(20) > 0 => 0,
            5 if self.below(20) > 0 => last,
            _ => {
                last = last.wrapping_add(1000 * self.below(50) as i64);
                last
            }
        };
        (0..count).map(|_| next()).collect()
    }

    fn primitives(&mut self, data_type: &DataType, count: usize) -> Buffer {
        let (width, integers) = (data_type.primitive_width().unwrap(), self.integers(count));
        let odd = [f64::NAN, -f64::NAN, -0.0, f64::INFINITY, f64::MIN_POSITIVE / 4.0, 0.1 + 0.2];
        let is_usual = self.below(3) > 0;
        let mut decimal = |value: i64| {
            if self.below(30) == 0 { self.one_of(&odd) } else { (value % 100_000) as f64 / 100.0 }
        };
        match data_type {
            DataType::Float64 if is_usual => integers.into_iter().map(decimal).collect(),
            DataType::Float32 if is_usual => {
                integers.into_iter().map(|value| decimal(value) as f32).collect()
            }
            _ if width <= 8 || is_usual => narrow(&integers, width),
            _ => narrow(&self.integers(count * width / 8), 8),
        }
    }

    fn strings(&mut self, count: usize) -> BinaryArray {
        let shape = self.below(5);
        let string = |value: i64| match shape {
            0 => format!("Clerk#{:09}", value.unsigned_abs() % 1_000_000_000),
            1 => "né😀".repeat(value.unsigned_abs() as usize % 14),
            2 => format!("{}{value}", "\u{10ffff}".repeat(20)),
            3 => {
                format!("https://example.org/a/rather/long/path/that/goes/on/for/a/while/{value:x}")
            }
            _ => format!("{value:x}"),
        };
        StringArray::from_iter_values(self.integers(count).into_iter().map(string)).into()
    }
}

/// Cuts or sign-extends each value to `width` bytes.
fn narrow(values: &[i64], width: usize) -> Buffer {
    values
        .iter()
        .flat_map(|&value| arrow_buffer::i256::from(value).to_le_bytes().into_iter().take(width))
        .collect()
}
