//! Which files, columns and rows are read.

use arrow_schema::DataType::*;
use pcof::dataset::PartitionType;
use pcof::{ErrorKind, RowSelection};
use rand::prelude::*;

use super::*;

/// The numbers below 300, in files of uneven lengths of which one is empty.
pub(super) fn numbered() -> Folder {
    let folder = Folder::new();
    for (number, ends) in [0, 1, 130, 130, 137, 300].windows(2).enumerate() {
        folder.put(&format!("{number}.pcof"), &batch([("id", ints(ends[0]..ends[1]))]));
    }
    folder
}

#[tokio::test]
async fn a_list_is_read_in_its_order_and_a_folder_in_order_of_path() {
    let folder = Folder::new();
    for (name, x) in [("b/2.pcof", 3), ("b/1.pcof", 2), ("a.bin", 1), ("_draft.pcof", 9)] {
        folder.put(name, &batch([("x", ints([x]))]));
    }
    assert_eq!(rows(&folder.dataset().await).await, ["2", "3"]);
    let list = ["b/2.pcof", "a.bin", "b", "*.bin"].map(|name| folder.at(name));
    let dataset = Dataset::open(&list, &DatasetOptions::new()).await.unwrap();
    assert_eq!(rows(&dataset).await, ["3", "1", "2", "3", "1"]);

    for (missing, cause) in
        [("c.pcof", "no such file"), ("c*", "no file matches"), ("c", "no .pcof file")]
    {
        assert_fails(Dataset::open(&[folder.at(missing)], &DatasetOptions::new()).await, &[cause]);
    }
    let with_a_typo =
        Dataset::open(&[folder.at("b"), folder.at("c")], &DatasetOptions::new()).await;
    assert_fails(with_a_typo, &["/c", "no .pcof file"]);
    let declared = declaring([Field::new("x", Int8, true)]);
    assert_eq!(rows(&Dataset::open(&[folder.at("c")], &declared).await.unwrap()).await, [""; 0]);
}

#[tokio::test]
async fn folders_become_columns_of_the_type_that_is_asked_for() {
    let folder = Folder::new();
    folder.put("year=10/m=01/a.pcof", &batch([("x", ints([1]))]));
    folder.put("year=9/m=__HIVE_DEFAULT_PARTITION__/a.pcof", &batch([("x", ints([2]))]));
    let options = DatasetOptions::new;
    let text = dictionary(UInt16, Utf8);
    let x_and_m = || declaring([Field::new("m", Int8, true), Field::new("x", Int8, true)]);
    let cases = [
        (options(), vec![text.clone(), text], "1|10|01 2|9|NULL"),
        (options().with_partition_type(PartitionType::Text), vec![Utf8, Utf8], "1|10|01 2|9|NULL"),
        (
            options().with_partition_type(PartitionType::FirstOf(vec![Int64])),
            vec![Int64, Utf8],
            "1|10|01 2|9|NULL",
        ),
        (options().with_partition_columns(vec![("m".into(), Int8)]), vec![Int8], "1|1 2|NULL"),
        (
            options().with_partition_type(PartitionType::FirstOf(vec![Date32, Int8, Int64])),
            vec![Int8, Utf8],
            "1|10|01 2|9|NULL",
        ),
        (options().with_partition_columns(vec![]), vec![], "1 2"),
        (x_and_m(), vec![], "NULL|1 NULL|2"),
        (x_and_m().with_partition_type(PartitionType::Text), vec![Utf8, Int8], "1|10|1 2|9|NULL"),
    ];
    for (options, types, expected) in cases {
        let dataset = folder.open(&options).await.unwrap();
        assert!(dataset.partition_columns().iter().map(|field| field.data_type()).eq(&types));
        assert_eq!(rows(&dataset).await.join(" "), expected);
    }

    let file = [folder.at("year=10/m=01/a.pcof")];
    assert_eq!(rows(&Dataset::open(&file, &options()).await.unwrap()).await, ["1"]);
    let whole = Dataset::open(&file, &options().with_whole_paths(true)).await.unwrap();
    assert_eq!(rows(&whole).await, ["1|10|01"]);

    let dates = folder.open(&options().with_partition_columns(vec![("year".into(), Date32)])).await;
    assert_fails(scan(&dates.unwrap(), &ReadOptions::new()).await, &["year=10 holds no Date32"]);
    folder.put("loose.pcof", &batch([("x", ints([3]))]));
    assert_fails(
        scan(&folder.dataset().await, &ReadOptions::new()).await,
        &["loose.pcof", "no year= folder"],
    );
}

#[tokio::test]
async fn columns_and_struct_fields_are_chosen_by_name() {
    let folder = Folder::new();
    let first = structs([("x", ints([1])), ("y", texts(["a"])), ("z", ints([2]))]);
    folder.put("p=u/0.pcof", &batch([("s", first), ("a.b", texts(["t"]))]));
    let fields = vec![Field::new("w", Int64, true)].into();
    let second = StructArray::new(fields, vec![ints([3, 4])], Some(vec![true, false].into()));
    folder.put("p=v/0.pcof", &batch([("id", ints([5, 6])), ("s", Arc::new(second))]));
    let dataset = folder.dataset().await;
    let cases: [(&[&str], _); 4] = [
        (&["p", "id", "a.b"], ["u|NULL|t", "v|5|NULL", "v|6|NULL"]),
        (&["s.z", "id", "s.x"], ["{x: 1, z: 2}|NULL", "{x: NULL, z: NULL}|5", "NULL|6"]),
        (&["s.w", "s.w"], ["{w: NULL}", "{w: 3}", "NULL"]),
        (&[], ["", "", ""]),
    ];
    for (names, expected) in cases {
        let options = ReadOptions::new().with_columns(names.iter().copied());
        assert_eq!(rows_of(&scan(&dataset, &options).await.unwrap()), expected);
    }
    let whole = dataset.scan(&ReadOptions::new().with_columns(["s.z", "s"])).unwrap();
    assert_eq!(whole.schema().field(0), dataset.schema().field(0));
    let views = ReadOptions::new().with_columns(["a.b"]).with_views(true);
    assert_eq!(scan(&dataset, &views).await.unwrap()[0].column(0).data_type(), &Utf8View);
    assert_fails(dataset.scan(&ReadOptions::new().with_columns(["ID"])), &["did you mean \"id\""]);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn rows_are_numbered_through_all_the_files() {
    let folder = numbered();
    let dataset = folder.dataset().await;
    assert_eq!(dataset.row_count().await.unwrap(), 300);
    let mut rng = StdRng::seed_from_u64(1);
    for _ in 0..20 {
        let mut ends: Vec<u64> = (0..4).map(|_| rng.random_range(0..=300)).collect();
        ends.sort();
        let (ranges, limit) = ([ends[0]..ends[1], ends[2]..ends[3]], rng.random_range(0..300));
        let options = ReadOptions::new().with_batch_rows(7).with_threads(rng.random_range(1..3));
        let chosen = options.clone().with_rows(RowSelection::from_ranges(ranges.clone()));
        let batches = scan(&dataset, &chosen.with_limit(limit)).await.unwrap();
        assert!(batches.iter().all(|batch| (1..=7).contains(&batch.num_rows())));
        assert_eq!(rows_of(&batches), numbers(ranges.into_iter().flatten().take(limit as usize)));

        let wanted: Vec<u64> =
            (0..rng.random_range(0..9)).map(|_| rng.random_range(0..300)).collect();
        let wanted = wanted.repeat(2);
        assert_eq!(rows_of(&dataset.take(&wanted, &options).await.unwrap()), numbers(wanted));
    }
    assert_fails(dataset.take(&[5, 300], &ReadOptions::new()).await, &["no row 300", "has 300"]);
}

#[tokio::test]
async fn a_damaged_file_fails_only_the_reads_that_reach_it() {
    let folder = numbered();
    std::fs::write(folder.path("4.pcof"), "damaged").unwrap();
    assert_eq!(folder.open(&DatasetOptions::new()).await.unwrap_err().kind(), ErrorKind::Corrupt);
    let dataset = folder.open(&declaring([Field::new("id", Int64, false)])).await.unwrap();
    let head = scan(&dataset, &ReadOptions::new().with_limit(137)).await.unwrap();
    assert_eq!(rows_of(&head), numbers(0..137));
    let mut all: Vec<_> =
        futures::StreamExt::collect(dataset.scan(&ReadOptions::new()).unwrap()).await;
    assert_fails(all.pop().unwrap(), &["4.pcof"]);
    assert_eq!(rows_of(&Vec::from_iter(all.into_iter().map(Result::unwrap))), numbers(0..137));
}

#[tokio::test]
async fn a_dataset_keeps_to_its_versions_until_it_is_listed_again() {
    let folder = Folder::new();
    folder.put("a.pcof", &batch([("x", ints([1]))]));
    folder.put("b.pcof", &batch([("x", ints([2]))]));
    let dataset = folder.dataset().await;
    folder.put("b.pcof", &batch([("x", ints([3]))]));
    folder.put("c.pcof", &batch([("y", ints([0])), ("x", cast(ints([4]), &Int8))]));
    assert_fails(scan(&dataset, &ReadOptions::new()).await, &["b.pcof", "changed"]);

    let again = dataset.relist().await.unwrap();
    assert_eq!(rows(&again).await, ["1", "3", "4"]);
    let footer = async |of: &Dataset| of.files()[0].metadata().await.unwrap();
    assert!(Arc::ptr_eq(&footer(&dataset).await, &footer(&again).await));
}
