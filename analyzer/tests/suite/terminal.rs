//! Tests of how output looks in a terminal.

use crate::*;

#[test]
fn tables_fit_80_columns_without_breaking_words() {
    let dir = TestDir::new();
    for args in [
        "compare zipf",
        "compare build -p lru,lrusp-aggressive -c 20% --by process",
        "advise build",
        "predict build",
        "verify build",
        "stats build",
        "info build",
        "mrc zipf",
        "policies",
        "disks",
    ] {
        let wide = dir.text(args);
        let narrow = dir.command(args).env("COLUMNS", "80").text().unwrap();
        for line in narrow.lines() {
            assert!(line.chars().count() <= 80, "{args}: {line}");
        }

        // A long path or spec may be broken after a separator.
        let words: std::collections::HashSet<&str> = wide.split_whitespace().collect();
        let is_part_of_long_word =
            |part: &str| words.iter().any(|word| word.len() > 28 && word.contains(part));
        for word in narrow.split_whitespace() {
            assert!(words.contains(word) || is_part_of_long_word(word), "{args}: {word}");
        }
    }
}

#[test]
fn compare_ranks_the_policies_and_marks_the_best_by_default() {
    let dir = TestDir::new();
    let args = "compare zipf -c 20% --disk none";
    let results = dir.json(args)["results"].take();
    let text = dir.text(args);

    let is_online_row = |line: &&str| {
        line.split_whitespace().nth(1) == Some("online")
            && line.contains('%')
            && !line.starts_with("Best")
    };
    let mut ranked = Vec::new();
    for line in text.lines().filter(is_online_row) {
        let run = items(&results)
            .iter()
            .find(|run| run["policy"].as_str() == line.split(' ').next())
            .unwrap();
        ranked.push((number(&run["misses"]), line.ends_with("best")));
    }
    assert!(ranked.len() > 10 && ranked.is_sorted_by_key(|(misses, _)| *misses), "{text}");
    assert!(ranked.iter().all(|&(misses, is_best)| is_best == (misses == ranked[0].0)), "{text}");
}

#[test]
fn the_progress_bar_never_moves_backwards() {
    if lacks(&[Need::Program("script")]) {
        return;
    }
    let screen = TestDir::new().script(
        r#"TERM=xterm script -qec "stty cols 80; $1 report build -p lru,sarc -o page" /dev/null"#,
    );
    let numbers =
        screen.split("% in ").map(|before| before.rsplit(' ').next().unwrap().parse::<u32>());
    let percents: Vec<u32> = numbers.flatten().collect();
    assert!(percents.is_sorted() && percents.last() > percents.first(), "{percents:?}");
}

#[test]
fn a_cache_size_without_a_unit_gets_an_error_that_suggests_blocks() {
    assert!(TestDir::new().stderr_of("compare zipf -c 100", 2).contains("100blocks"));
}
