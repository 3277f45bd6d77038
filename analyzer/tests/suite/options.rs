//! Every declared option is accepted wherever its declaration says. The Python package's
//! `test_options.py` checks the same for its keywords.

use crate::*;
use forecache_sim::unstable::{OptionDeclaration, OptionSyntax};

/// Returns a value that the option's parser accepts.
fn valid_value(option: &OptionDeclaration) -> &'static str {
    let mut candidates = match &option.syntax {
        OptionSyntax::Switch => vec!["true"],
        OptionSyntax::Choice(words) | OptionSyntax::ChoiceList(words) => words.clone(),
        OptionSyntax::Value(_) => option.default.into_iter().chain(["1", "1s"]).collect(),
    };
    candidates.retain(|text| (option.set)(&mut Default::default(), text.as_ref()).is_ok());
    candidates.first().unwrap_or_else(|| panic!("no value suits --{}", option.name))
}

/// Returns what the analyzer prints on standard error.
fn stderr(dir: &TestDir, words: &str) -> String {
    String::from_utf8_lossy(&dir.command(words).output().unwrap().stderr).into_owned()
}

#[test]
fn every_declared_option_is_a_flag_of_its_commands() {
    let dir = TestDir::new();
    for option in OptionDeclaration::all() {
        let flag = match option.syntax {
            OptionSyntax::Switch => format!("--{}", option.name),
            _ => format!("--{} {}", option.name, valid_value(option)),
        };
        for command in option.commands.iter().filter(|&&command| command != "sweep_plan") {
            // Arguments are parsed in order, so an unknown flag or a bad value fails before --help.
            assert_eq!(stderr(&dir, &format!("{command} {flag} --help")), "", "{command} {flag}");
        }
    }
}

#[test]
fn every_option_of_compare_is_a_sweep_key_and_is_taken_by_the_library() {
    let dir = TestDir::new();
    let mut plan = "traces = ['zipf']\nsizes = ['9%']\n[options]\n".to_owned();
    for option in OptionDeclaration::of("compare") {
        let key = option.name.replace('-', "_");
        let value = valid_value(option);
        forecache_sim::Options::new().set(&key, value).unwrap();

        // Resource limits are flags of `sweep` itself, and not keys of its plan.
        if !option.commands.contains(&"sweep") {
            let quote = if matches!(option.syntax, OptionSyntax::Switch) { "" } else { "'" };
            plan += &format!("{key} = {quote}{value}{quote}\n");
        }
    }

    // The values make no sense together, but that is checked only after all of them have parsed.
    let is_parsed = |plan: String| {
        dir.write("plan", plan);
        let message = stderr(&dir, "sweep plan --dry-run");
        !message.contains("unexpected") && !message.contains("invalid value")
    };
    assert!(is_parsed(plan.clone()));
    assert!(!is_parsed(plan + "no_such_option = 1"));
}

#[test]
fn a_settings_file_may_have_a_path_that_is_not_utf8() {
    use std::os::unix::ffi::OsStrExt;
    let dir = tempfile::tempdir().unwrap();
    let rules = dir.path().join(std::ffi::OsStr::from_bytes(b"caf\xe9.toml"));
    std::fs::write(&rules, "rule = []").unwrap();
    let work = TestDir::new();
    let mut command = work.command("compare build -p lru -c 10% --rules");
    assert!(command.arg(rules).output().unwrap().status.success());
}
