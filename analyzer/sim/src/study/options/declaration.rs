//! The macro that declares options, and the description of an option that front ends are built from.

use super::{DECLARATIONS, OptionValues};
use crate::base::Result;

/// The form of an option's value.
pub enum OptionSyntax {
    /// No value on the command line, and `true` or `false` elsewhere.
    Switch,
    /// Free text, with the placeholder that help shows for it, such as `SIZE`.
    Value(&'static str),
    /// One of these words.
    Choice(Vec<&'static str>),
    /// Any of these words, separated by commas.
    ChoiceList(Vec<&'static str>),
}

/// Everything that a front end needs to offer one option.
pub struct OptionDeclaration {
    /// The long flag, without its leading dashes.
    pub name: String,
    pub short: Option<char>,
    pub heading: &'static str,
    pub help: &'static str,
    pub default: Option<&'static str>,
    pub syntax: OptionSyntax,
    pub commands: Vec<&'static str>,
    /// Parses a value and stores it.
    pub set: fn(&mut OptionValues, &std::ffi::OsStr) -> Result<()>,
}

impl OptionDeclaration {
    pub fn all() -> &'static [Self] {
        &DECLARATIONS
    }

    /// Returns the options that `command` takes.
    pub fn of(command: &str) -> impl Iterator<Item = &'static Self> {
        Self::all().iter().filter(move |option| option.commands.contains(&command))
    }
}

/// Defines `OptionValues`, its defaults and `DECLARATIONS`. The parent module describes the syntax.
macro_rules! declare_options {
    (@initial $parser:expr) => { Default::default() };
    (@initial $parser:expr, $default:expr) => {
        ($parser.parse)($default.as_ref()).expect("the default is valid").into()
    };
    ($($heading:literal for $commands:tt {$(
        $(#[doc = $help:literal])+
        $name:ident: $type:ty $(= $default:expr)?, $parser:expr
        $(, short $short:literal)? $(, also [$($extra:ident),+])?;
    )+})+) => {
        /// The value of every option, as given or by default.
        #[derive(Clone, Debug)]
        pub struct OptionValues {
            $($(pub $name: $type,)+)+
        }

        impl Default for OptionValues {
            fn default() -> Self {
                Self { $($($name: declare_options!(@initial $parser $(, $default)?),)+)+ }
            }
        }

        static DECLARATIONS: std::sync::LazyLock<Vec<OptionDeclaration>> =
            std::sync::LazyLock::new(|| vec![$($(OptionDeclaration {
                name: stringify!($name).replace('_', "-"),
                short: None$(.or(Some($short)))?,
                heading: $heading,
                help: concat!($($help),+).trim(),
                default: None$(.or(Some($default)))?,
                syntax: $parser.syntax,
                commands: [&declare_options!(@names $commands)[..], &[$($(stringify!($extra)),+)?]].concat(),
                set: |values, text| ($parser.parse)(text).map(|value| values.$name = value.into()),
            },)+)+]);
    };
    (@names [$($command:ident),+]) => { [$(stringify!($command)),+] };
}
pub(super) use declare_options;
