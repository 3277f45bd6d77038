//! Turns the simulator's option declarations into command-line flags, and reads their values back.

use crate::report::console;
use anyhow::{Result, anyhow};
use clap::builder::{OsStringValueParser, PossibleValuesParser, TypedValueParser};
use clap::{Arg, ArgAction, ArgMatches, Command};
use forecache_sim::unstable::{OptionDeclaration, OptionSyntax, OptionValues, decimal_unit_note};

/// Adds a flag for each option that is declared for the command's name.
pub fn add_declared(command: Command) -> Command {
    let flags = OptionDeclaration::of(command.get_name()).map(flag).collect::<Vec<_>>();
    command.args(flags)
}

/// Reads the values of the flags that [`add_declared`] added to `command`.
pub fn values(command: &str, matches: &ArgMatches) -> Result<OptionValues> {
    let mut values = OptionValues::default();
    for option in OptionDeclaration::of(command) {
        if let Some(words) = matches.get_raw(&option.name) {
            let words: Vec<_> = words.collect();
            (option.set)(&mut values, &words.join(",".as_ref()))?;
        }
    }
    Ok(values)
}

/// Parses one combination of a sweep plan's options, written as flags.
pub fn parse_plan_options(flags: &[String]) -> Result<OptionValues> {
    const NAME: &str = "sweep_plan";
    let command = add_declared(Command::new(NAME).no_binary_name(true).disable_help_flag(true));
    let matches = command.try_get_matches_from(flags).map_err(|error| {
        // The lines after the first are usage help, which does not apply to a plan file.
        let message = error.to_string();
        anyhow!("{}", message.lines().next().unwrap_or_default().trim_start_matches("error: "))
    })?;
    values(NAME, &matches)
}

/// Prints a note if a size such as `1G` may have been meant as `1GiB`.
pub fn note_decimal_unit(size: &str) {
    if let Some(note) = decimal_unit_note(size) {
        console::say("note", &note);
    }
}

fn flag(option: &'static OptionDeclaration) -> Arg {
    let flag = Arg::new(option.name.as_str())
        .long(option.name.as_str())
        .short(option.short)
        .help(option.help)
        .help_heading(option.heading)
        .default_values(option.default);

    match &option.syntax {
        OptionSyntax::Switch => flag.action(ArgAction::SetTrue),
        OptionSyntax::Choice(words) => {
            flag.value_name("CHOICE").value_parser(PossibleValuesParser::new(words.clone()))
        }
        OptionSyntax::ChoiceList(words) => flag
            .value_name("CHOICE,...")
            .value_parser(PossibleValuesParser::new(words.clone()))
            .value_delimiter(',')
            .action(ArgAction::Append),
        // The value is parsed here only to validate it, so that clap reports errors in its usual form.
        &OptionSyntax::Value(placeholder) => flag.value_name(placeholder).value_parser(
            OsStringValueParser::new().try_map(move |text| {
                if placeholder == "SIZE" {
                    note_decimal_unit(&text.to_string_lossy());
                }
                (option.set)(&mut OptionValues::default(), &text)
            }),
        ),
    }
}
