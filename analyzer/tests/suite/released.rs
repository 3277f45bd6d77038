//! The command line and the JSON of release a958d80, as listed in `frozen`, still hold.

use crate::saved_files::with_frozen;
use crate::*;

#[test]
fn every_flag_and_choice_is_still_there() {
    testbed::assert_has_flags(ANALYZER, include_str!("../frozen/flags.txt"));
}

#[test]
fn every_policy_disk_and_generator_keeps_its_parameters() {
    let desk = Desk::new();
    for line in include_str!("../frozen/names.txt").lines() {
        let words: Vec<&str> = line.split(' ').collect();
        let listing = desk.json(words[0]);
        let entry = items(&listing[words[1]]).iter().find(|entry| entry["name"] == words[2]);
        let parameters = items(&entry.expect(line)["parameters"]);
        for name in &words[3..] {
            assert!(parameters.iter().any(|known| known["name"] == *name), "{name} of {line}");
        }
    }
}

/// In the path, `*` is any item of a list.
fn has(value: &Value, path: &[&str], kind: &str) -> bool {
    match (path, value) {
        ([], Value::Bool(_)) => kind == "flag",
        ([], Value::String(_)) => kind == "text",
        ([], Value::Number(_)) => kind == "number",
        (["*", rest @ ..], Value::Array(items)) => items.iter().any(|item| has(item, rest, kind)),
        ([name, rest @ ..], Value::Object(_)) => has(&value[name], rest, kind),
        _ => false,
    }
}

#[test]
fn every_json_field_keeps_its_name_and_type() {
    let desk = with_frozen();
    for section in include_str!("../frozen/fields.txt").split("$ ").skip(1) {
        let (words, fields) = section.split_once('\n').unwrap();
        let document = desk.json(words);
        for (path, kind) in fields.lines().map(|line| line.rsplit_once(':').unwrap()) {
            let steps: Vec<&str> = path.split('/').skip(1).collect();
            assert!(has(&document, &steps, kind), "{words}: {path} is no {kind}");
        }
    }
}
