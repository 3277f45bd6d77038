//! Everything that the `analyzer` command of release 036c4bb offered must keep working.
//!
//! The listings in `frozen/036c4bb` were taken from that release's binary, and must not be edited.
//! A later release may add flags, fields and columns. In a listing, a line that starts with `$` is
//! a command, run in a copy of `frozen/036c4bb/inputs`, and the lines below it describe its output.

use crate::*;
use parquet::file::reader::{FileReader, SerializedFileReader};

fn frozen_path(name: &str) -> PathBuf {
    root().join("analyzer/tests/frozen/036c4bb").join(name)
}

fn listing(name: &str) -> String {
    std::fs::read_to_string(frozen_path(name)).unwrap()
}

fn dir_with_inputs() -> TestDir {
    let dir = TestDir::empty();
    dir.copy_files_from(&frozen_path("inputs"));
    dir
}

/// Splits a listing into its commands, each with the lines below it.
fn commands(listing: &str) -> impl Iterator<Item = (&str, std::str::Lines<'_>)> {
    listing.split("$ ").skip(1).map(|section| {
        let (args, expected) = section.split_once('\n').unwrap();
        (args, expected.lines())
    })
}

#[test]
fn every_flag_and_choice_still_exists() {
    testbed::assert_has_flags(ANALYZER, &listing("flags.txt"));
}

/// Each line holds a command, a list in its JSON, an entry's name and the entry's parameters.
#[test]
fn every_policy_disk_and_generator_keeps_its_parameters() {
    let dir = TestDir::empty();
    for line in listing("names.txt").lines() {
        let words: Vec<&str> = line.split(' ').collect();
        let [command, list, name, released @ ..] = &words[..] else { panic!("bad line: {line}") };

        let document = dir.json(command);
        let entry = items(&document[list]).iter().find(|entry| entry["name"] == *name);
        let parameters = items(&entry.expect(line)["parameters"]);
        for name in released {
            assert!(parameters.iter().any(|known| known["name"] == *name), "{name} of {line}");
        }
    }
}

#[test]
fn exit_codes_are_unchanged() {
    let dir = dir_with_inputs();
    for line in listing("exit-codes.txt").lines() {
        let (code, args) = line.split_once(' ').unwrap();
        let output = dir.command(args).output().unwrap();
        let stderr = String::from_utf8_lossy(&output.stderr);
        assert_eq!(output.status.code(), code.parse().ok(), "{args}: {stderr}");
    }
}

/// In `path`, `*` matches any array item. The type `any` is for fields that were null.
fn has_field(value: &Value, path: &[&str], json_type: &str) -> bool {
    match (path, value) {
        ([], _) if json_type == "any" => true,
        ([], Value::Bool(_)) => json_type == "boolean",
        ([], Value::String(_)) => json_type == "string",
        ([], Value::Number(_)) => json_type == "number",
        ([], Value::Array(_)) => json_type == "array",
        (["*", rest @ ..], Value::Array(items)) => {
            items.iter().any(|item| has_field(item, rest, json_type))
        }
        ([name, rest @ ..], Value::Object(fields)) => {
            fields.get(*name).is_some_and(|field| has_field(field, rest, json_type))
        }
        _ => false,
    }
}

#[test]
fn every_json_field_keeps_its_name_and_type() {
    let dir = dir_with_inputs();
    for (args, fields) in commands(&listing("json-fields.txt")) {
        // `dump` prints one document for each event; the other commands print one in all.
        let output = dir.text(&format!("{args} --format json"));
        let documents = serde_json::Deserializer::from_str(&output).into_iter();
        let documents: Vec<Value> = documents.map(Result::unwrap).collect();

        for line in fields {
            let (pointer, json_type) = line.rsplit_once(' ').unwrap();
            let path: Vec<&str> = pointer.split('/').skip(1).collect();
            let found = documents.iter().any(|document| has_field(document, &path, json_type));
            assert!(found, "{args}: no {json_type} at {pointer}");
        }
    }
}

/// New columns may be added anywhere, but the released ones must keep their order.
fn assert_keeps_columns(current: &[String], released: &[String], context: &str) {
    let mut remaining = current.iter();
    for column in released {
        let found = remaining.any(|name| name == column);
        assert!(found, "{context}: {column:?} is missing or out of order in {current:?}");
    }
}

fn csv_header(text: &str) -> Vec<String> {
    csv::Reader::from_reader(text.as_bytes()).headers().unwrap().iter().map(String::from).collect()
}

/// Each line holds an output file, or `-` for standard output, and its header.
#[test]
fn every_csv_keeps_its_columns() {
    let dir = dir_with_inputs();
    for (args, files) in commands(&listing("csv-columns.txt")) {
        let stdout = dir.text(args);
        for line in files {
            let (file, released) = line.split_once(": ").unwrap();
            let current = csv_header(&if file == "-" { stdout.clone() } else { dir.read(file) });
            assert_keeps_columns(&current, &csv_header(released), &format!("{args}: {file}"));
        }
    }
}

#[test]
fn every_parquet_file_keeps_its_columns() {
    let dir = dir_with_inputs();
    let columns = |file: &str| -> Vec<String> {
        let reader = SerializedFileReader::try_from(dir.path(file).as_path()).unwrap();
        let fields = reader.metadata().file_metadata().schema().get_fields();
        fields.iter().map(|field| field.name().to_owned()).collect()
    };

    dir.text("export job.strace --to parquet -o new-events.parquet");
    assert_keeps_columns(&columns("new-events.parquet"), &columns("events.parquet"), "export");

    dir.text("sweep plan.toml");
    assert_keeps_columns(&columns("cells.parquet"), &columns("sweep.parquet"), "sweep");
}

/// Covers saved disks, rules, hints, the adaptive table, a sweep plan, a recording and exported
/// events. Where a file is optional, the listing has the result both with and without it.
#[test]
fn stored_files_give_the_same_results() {
    let dir = dir_with_inputs();
    for (args, values) in commands(&listing("values.txt")) {
        let document = dir.json(args);
        for line in values {
            let (pointer, expected) = line.split_once(' ').unwrap();
            let expected: Value = serde_json::from_str(expected).unwrap();
            assert_eq!(document.pointer(pointer), Some(&expected), "{args}: {pointer}");
        }
    }
}

#[test]
fn the_preload_plan_and_exports_for_other_tools_are_unchanged() {
    let dir = dir_with_inputs();
    for format in ["preload", "fio", "msr", "oracle-general"] {
        dir.text(&format!("export job.strace --to {format} -o {format}"));
        let released = std::fs::read(frozen_path("exports").join(format)).unwrap();
        assert_eq!(std::fs::read(dir.path(format)).unwrap(), released, "{format}");
    }
}
