//! What people see in a terminal.

use crate::*;

#[test]
fn tables_fit_80_columns_with_every_word_whole() {
    let desk = Desk::new();
    for words in [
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
        let (wide, narrow) =
            (desk.text(words), desk.command(words).env("COLUMNS", "80").text().unwrap());
        narrow.lines().for_each(|line| assert!(line.chars().count() <= 80, "{words}: {line}"));
        let whole: std::collections::HashSet<&str> = wide.split_whitespace().collect();
        // A long path or spec may be broken after a separator.
        let is_part_of_long =
            |part: &str| whole.iter().any(|word| word.len() > 28 && word.contains(part));
        narrow.split_whitespace().for_each(|word| {
            assert!(whole.contains(word) || is_part_of_long(word), "{words}: {word}")
        });
    }
}

#[test]
fn a_bare_compare_has_each_class_ranked_and_its_best_marked() {
    let desk = Desk::new();
    let (words, mut ranked) = ("compare zipf -c 20% --disk none", Vec::new());
    let (results, text) = (desk.json(words)["results"].take(), desk.text(words));
    for line in text.lines().filter(|line| {
        line.split_whitespace().nth(1) == Some("online")
            && line.contains('%')
            && !line.starts_with("Best")
    }) {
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
fn the_progress_bar_never_goes_back() {
    if lacks(&[Need::Program("script")]) {
        return;
    }
    let shown = Desk::new().script(
        r#"TERM=xterm script -qec "stty cols 80; $1 report build -p lru,sarc -o page" /dev/null"#,
    );
    let ends = shown.split("% in ").map(|before| before.rsplit(' ').next().unwrap().parse::<u32>());
    let percents: Vec<u32> = ends.flatten().collect();
    assert!(percents.is_sorted() && percents.last() > percents.first(), "{percents:?}");
}

#[test]
fn a_bare_number_is_told_of_blocks() {
    assert!(Desk::new().complaint("compare zipf -c 100", 2).contains("100blocks"));
}
