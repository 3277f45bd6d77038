//! What a policy may know about future requests.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Knowledge {
    /// Only the requests so far.
    Online,
    /// Also the reads that the application has disclosed, through a `HintQueue`.
    Hinted,
    /// The next use of every block, through a `NextUseOracle`.
    Oracle,
}

impl Knowledge {
    pub fn name(self) -> &'static str {
        ["online", "hinted", "oracle"][self as usize]
    }
}
